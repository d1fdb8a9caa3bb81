"""Properties of a state. Density matrices have the shape (spin, n, N·n)."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.data import nist

import integrals
from integrals.arrays import Floats, adjoint
from integrals.basis import sum_by_atom
from integrals.library.elements import atomic_number
from integrals.periodic import KPoints, Supercell
from integrals.periodic.two_centre import matrix_at
from integrals.shg.operators import OVERLAP
from scf.inputs.cell import crystal_of

INVERSION = 1e-3
"""In hartree. An empty level that lies less far below a filled one is degenerate with it."""

_CLEAR_CHARGE = 0.1  # a smaller one may have either sign


def dipole(mol: Any, density: Floats) -> Floats:
    """The dipole about the origin, in debye. A crystal has none, and gets NaN.

    It is summed about the molecule's middle, so that a distant origin costs no digits.
    """
    if crystal_of(mol):
        return np.full(3, np.nan)
    middle = mol.atom_coords().mean(axis=0)
    electrons = np.tensordot(integrals.multipole(mol, order=1, origin=middle), density.sum(axis=0))
    nuclei = mol.atom_charges() @ (mol.atom_coords() - middle)
    return (nuclei - electrons + mol.charge * middle) * nist.AU2DEBYE


def spin_squared(mol: Any, density: Floats) -> float:
    """<S²> of the Kohn-Sham determinant. That of a magnetic crystal is infinite, and gets NaN."""
    if len(density) == 1:
        return 0.0
    if crystal_of(mol):
        return np.nan
    up, down = density @ integrals.overlap(mol)
    return float((mol.spin / 2) ** 2 + mol.nelectron / 2 - np.vdot(up, down.T))


def populations(mol: Any, supercell: Supercell, density: Floats, lowdin: bool = False) -> Floats:
    """The electrons of one density matrix in each atom's functions, by Mulliken or by Löwdin.

    Löwdin's give a wide function as much weight as an occupied one, so an atom that has many
    takes its neighbours' electrons. They are NaN where that turns the sign of a charge, except in
    the split-valence sets in which they are customary.
    """
    basis, kpoints = integrals.Basis.from_pyscf(mol), KPoints(supercell)
    at_k, overlap = kpoints.to_k(density), matrix_at(kpoints, OVERLAP, basis)
    if lowdin:
        values, vectors = np.linalg.eigh(overlap)
        overlap = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ adjoint(vectors)
        at_k = overlap @ at_k
    by_function = np.sum(at_k * overlap.conj(), axis=-1).real
    electrons = sum_by_atom(basis, kpoints.weights @ np.atleast_2d(by_function))
    if lowdin and not _is_split_valence(mol, basis):
        nuclei = mol.atom_charges()
        products = (nuclei - electrons) * (nuclei - populations(mol, supercell, density))
        if products.min() < -(_CLEAR_CHARGE**2):
            return np.full(mol.natm, np.nan)
    return electrons


def _is_split_valence(mol: Any, basis: integrals.Basis) -> bool:
    """Whether no atom has a GTH potential, or more functions than def2-SVP has in its period."""
    numbers = [atomic_number(mol.atom_symbol(atom)) for atom in range(mol.natm)]
    most = np.take((5, 14, 18, 32, 50, 81), np.searchsorted((2, 10, 18, 36, 54), numbers))
    return not mol._pseudo and bool((np.diff(basis.offsets) <= most).all())


def gap(levels: Floats, filled: Floats) -> float:
    """The lowest empty level less the highest filled one, over all axes. It may be negative."""
    return float(
        levels.min(where=~filled, initial=np.inf) - levels.max(where=filled, initial=-np.inf)
    )
