"""Exact integrals over products of orbital functions. Those on four centres are PySCF's."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf.scf import hf

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.potential import ThreeCentreCoulomb
from scf.resources import in_parallel

_SLAB_NUMBERS = 4_000_000  # the integrals that a thread holds at a time


def pair_interactions(
    basis: Basis, aux: Basis, matrix: Floats, a: int, b: int
) -> tuple[float, Floats]:
    """(ρ_AB|ρ_AB) and (ρ_AB|P) of one pair's density, for the P of a and then those of b."""
    block = matrix[basis.slices[a], basis.slices[b]] * (1 if a == b else 2)
    atoms = list(dict.fromkeys((a, b)))
    tensor = integrals.three_centre_coulomb(basis.select([a]), basis.select([b]), aux.select(atoms))
    mol, split = basis.select(atoms).to_pyscf(), len(basis.atoms[a].functions)
    on_b, rows = (0 if a == b else split, mol.nbas), mol.ao_loc_nr()
    energy = 0.0
    for shell in range(split):
        values = mol.intor("int2e", shls_slice=(shell, shell + 1, *on_b, 0, split, *on_b))
        energy += float(np.vdot(block[rows[shell] : rows[shell + 1]], np.tensordot(values, block)))
    return energy, np.tensordot(block, tensor)


class Projections:
    """(P|O|ρ) of each spin of one density. Each is computed once, since fits and errors share them.

    O is erfc(ωr)/r for an `attenuation` ω, which gives 1/r at ω = 0, or the overlap for None.
    """

    def __init__(self, basis: Basis, matrices: Floats) -> None:
        self._basis, self._matrices = basis, matrices
        self._known: dict[tuple[Basis, float | None], tuple[Floats, float]] = {}

    def __call__(self, aux: Basis, attenuation: float | None = 0.0) -> tuple[Floats, float]:
        """The (spin, P) integrals, and the seconds that they took."""
        if (aux, attenuation) not in self._known:
            start = time.perf_counter()
            if attenuation == 0:
                coulomb = ThreeCentreCoulomb(self._basis, negligible=1e-16)
                values = np.array([coulomb.project(aux, matrix) for matrix in self._matrices])
            else:
                values = np.hstack([self._of(slab, attenuation) for slab in self._slabs(aux)])
            self._known[aux, attenuation] = values, time.perf_counter() - start
        return self._known[aux, attenuation]

    def _of(self, aux: Basis, attenuation: float | None) -> Floats:
        basis = self._basis

        def row(atom: int) -> Floats:
            """The products of one atom with those up to it, which stand for ab and ba."""
            bases = basis.select([atom]), basis.select(range(atom + 1)), aux
            weights = 2 * self._matrices[:, basis.slices[atom], : basis.offsets[atom + 1]]
            weights[..., basis.slices[atom]] /= 2
            if attenuation is None:
                return np.tensordot(weights, integrals.three_centre_overlap(*bases))
            return np.tensordot(weights, integrals.three_centre_coulomb(*bases, omega=-attenuation))

        return np.sum(in_parallel(row, range(basis.n_atoms)[::-1]), axis=0)

    def _slabs(self, aux: Basis) -> Iterator[Basis]:
        """Groups of atoms whose integrals with one row of products are few enough."""
        products = self._basis.size * max(kind.size for kind in self._basis.kinds)
        slab = aux.offsets[:-1] * products // _SLAB_NUMBERS
        return (aux.select(np.flatnonzero(slab == number)) for number in np.unique(slab))


def coulomb_matrix(mol: Any, matrix: Floats) -> Floats:
    """The exact J of a symmetric density matrix, without storing any integral."""
    builder = hf.SCF(mol)
    builder.direct_scf_tol = 1e-14
    return builder.get_j(mol, matrix, hermi=1)
