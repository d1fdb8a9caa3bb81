"""The terms that no other electron enters: kinetic energy, nuclei and core potentials."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscf import gto

from integrals import Basis
from integrals.arrays import Floats
from integrals.periodic import MOLECULE, Supercell
from integrals.periodic.two_centre import gradient_of, matrix_of
from integrals.potential import SphericalCharge, SphericalPotential
from integrals.shg.operators import KINETIC
from scf.terms.ecp import CorePotentials
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution, FixedMatrix, total_of


class Kinetic(LinearTerm):
    """The kinetic energy."""

    def __init__(self, basis: Basis, supercell: Supercell = MOLECULE) -> None:
        self._basis, self._supercell = basis, supercell
        self._matrix = FixedMatrix(matrix_of(supercell, KINETIC, basis))

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("kinetic", density)

    def gradient(self, density: Floats) -> Floats:
        """The functions move."""
        return gradient_of(self._supercell, KINETIC, self._basis, self._basis, total_of(density))


class Nuclei(LinearTerm):
    """The electrons' energy in the field of the nuclei or ions, and the repulsion among these."""

    def __init__(self, mol: Any, potential: SphericalPotential) -> None:
        self._mol, self._potential = mol, potential
        self._charges = [nuclear_charge(mol, atom) for atom in range(mol.natm)]
        if mol._pseudo:
            with _gth_integrals() as gth:
                matrix = gth.get_gth_pp(mol)  # with the attraction of all ions
        else:
            matrix = potential.matrix(self._charges)
        products = potential.integrals.products
        self._cores = (
            CorePotentials(mol, products.basis, products.ranks) if len(mol._ecpbas) else None
        )
        if self._cores:
            matrix += self._cores.matrix()
        self._matrix = FixedMatrix(matrix)
        self._separations = mol.atom_coords()[:, None] - mol.atom_coords()
        self._distances = np.linalg.norm(self._separations, axis=2)
        np.fill_diagonal(self._distances, np.inf)
        self._repulsions = np.outer(mol.atom_charges(), mol.atom_charges()) / self._distances

    def __call__(self, density: Floats) -> Contribution:
        attraction = self._matrix("nuclear_attraction", density)
        repulsion = {"nuclear_repulsion": 0.5 * self._repulsions.sum()}
        return Contribution(attraction.energies | repulsion, attraction.matrix)

    def gradient(self, density: Floats) -> Floats:
        """The functions move, and so do the potentials."""
        mol, total = self._mol, density.sum(axis=0)
        gradient = self._potential.gradient(self._charges, total)
        gradient -= np.einsum(
            "ij,ijx->ix", self._repulsions / self._distances**2, self._separations
        )
        if mol._pseudo:
            with _gth_integrals() as gth:
                gradient += gth.vpploc_nuc_grad(mol, total)
                if _has_projectors(mol):
                    gradient += gth.vppnl_nuc_grad(mol, total)
        return gradient + self._cores.gradient(total) if self._cores else gradient


@contextmanager
def _gth_integrals() -> Iterator[Any]:
    """PySCF's module for them, without its harmless notes on the number of components."""
    from pyscf.gto import pp_int

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Function .* not found")
        yield pp_int


def _has_projectors(mol: Any) -> bool:
    """From entry 5 on, a pseudopotential lists (radius, count, matrix) for each l."""
    return any(count for pseudo in mol._pseudo.values() for _, count, _ in pseudo[5:])


def nuclear_charge(mol: Any, atom: int) -> SphericalCharge:
    """A point, a Gaussian nucleus, or the Gaussian ion of a GTH pseudopotential."""
    exponent = mol._env[mol._atm[atom, gto.PTR_ZETA]] or math.inf
    if pseudo := mol._pseudo.get(mol.atom_symbol(atom)):
        exponent = 0.5 / pseudo[1] ** 2
    return SphericalCharge((exponent,), (-float(mol.atom_charge(atom)),))
