"""Exact integrals over products of orbital functions, from PySCF's libcint.

The tables that libcint reads are filled straight from a `Basis`. A `Mole` would sort the shells of
an auxiliary set and normalise the spherical atoms.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.gto.moleintor import getints
from pyscf.scf import hf

from integrals import Basis
from integrals.arrays import Floats, Indices
from lri.pairs.screening import overlap_range
from scf.resources.threads import in_parallel

_COULOMB, _OVERLAP = "int3c2e_sph", "int3c1e_sph"

_NEGLIGIBLE_OVERLAP = 1e-15
_SLAB_NUMBERS = 2_000_000  # the three-centre integrals that a thread holds at a time


class ExactIntegrals:
    """The products a·b of an orbital basis, atom pair by atom pair, beside auxiliary functions.

    A positive `attenuation` ω turns the operator 1/r into erfc(ωr)/r.
    """

    def __init__(self, basis: Basis, aux: Basis, attenuation: float = 0.0) -> None:
        self._basis, self._aux = basis, aux
        numbers = [0.0] * gto.PTR_ENV_START + basis.centres.ravel().tolist()
        numbers[gto.PTR_RANGE_OMEGA] = -attenuation
        self._atoms = np.zeros((basis.n_atoms, gto.ATM_SLOTS), dtype=np.int32)
        self._atoms[:, gto.PTR_COORD] = gto.PTR_ENV_START + 3 * np.arange(basis.n_atoms)
        self._orbital, self._auxiliary = (
            _shell_tables(functions, numbers) for functions in (basis, aux)
        )
        self._numbers = np.array(numbers)

    def project(self, matrices: Floats, integral: str) -> Floats:
        """Σ D_ab (ab|P) for each of the symmetric `matrices`, as (matrix, P)."""
        shells = np.vstack(self._auxiliary)

        def row(a: int) -> Floats:
            total = np.zeros((len(matrices), self._aux.size))
            for b in self._partners(a):
                total += self._contract(integral, a, b, self._block(matrices, a, b), shells)
            return total

        return np.sum(in_parallel(row, range(self._basis.n_atoms)[::-1]), axis=0)

    def pair_interactions(self, matrix: Floats, a: int, b: int) -> tuple[float, Floats]:
        """(ρ_AB|ρ_AB) and (ρ_AB|P) of one pair's density, for the P of a and then those of b."""
        block = self._block(matrix[None], a, b)
        pair_aux = np.vstack([self._auxiliary[atom] for atom in dict.fromkeys((a, b))])
        first, second = self._orbital[a], self._orbital[b]
        shells, bounds = np.vstack([first, second]), _bounds(first)
        on_a, on_b = (0, len(first)), (len(first), len(shells))
        energy = 0.0
        for start, stop in _slabs(first, block.size * block.shape[2]):
            values = self._integrals("int2e_sph", shells, (start, stop, *on_b, *on_a, *on_b))
            felt = np.einsum("abcd,cd->ab", values, block[0])
            energy += float(np.vdot(block[0, bounds[start] : bounds[stop]], felt))
        return energy, self._contract(_COULOMB, a, b, block, pair_aux)[0]

    def _partners(self, a: int) -> Iterator[int]:
        """The atoms up to `a` whose functions overlap with its own."""
        atoms, centres = self._basis.atoms, self._basis.centres
        for b, distance in enumerate(np.linalg.norm(centres[: a + 1] - centres[a], axis=1)):
            occupied = atoms[a].size and atoms[b].size
            if occupied and distance <= overlap_range(atoms[a], atoms[b], _NEGLIGIBLE_OVERLAP):
                yield b

    def _block(self, matrices: Floats, a: int, b: int) -> Floats:
        """The weights of the pair's products. Those of two atoms stand for ab and ba."""
        offsets = self._basis.offsets
        block = matrices[:, offsets[a] : offsets[a + 1], offsets[b] : offsets[b + 1]]
        return block if a == b else 2 * block

    def _contract(self, integral: str, a: int, b: int, blocks: Floats, aux: Indices) -> Floats:
        first, second = self._orbital[a], self._orbital[b]
        split, end = len(first), len(first) + len(second)
        weights, parts = blocks.mT.reshape(len(blocks), -1), []
        for start, stop in _slabs(aux, weights.shape[1]):
            shells = np.vstack([first, second, aux[start:stop]])
            values = self._integrals(integral, shells, (0, split, split, end, end, len(shells)))
            parts.append(weights @ values.reshape(weights.shape[1], -1, order="F"))
        return np.hstack(parts)

    def _integrals(self, name: str, shells: Indices, ranges: tuple[int, ...]) -> Floats:
        return getints(name, self._atoms, shells, self._numbers, ranges, comp=1)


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
            start, integral = time.perf_counter(), _OVERLAP if attenuation is None else _COULOMB
            products = ExactIntegrals(self._basis, aux, attenuation or 0.0)
            values = products.project(self._matrices, integral)
            self._known[aux, attenuation] = values, time.perf_counter() - start
        return self._known[aux, attenuation]


def coulomb_matrix(mol: Any, matrix: Floats) -> Floats:
    """The exact J of a symmetric density matrix, without storing any integral."""
    builder = hf.SCF(mol)
    builder.direct_scf_tol = 1e-14
    return builder.get_j(mol, matrix, hermi=1)


def _shell_tables(basis: Basis, numbers: list[float]) -> list[Indices]:
    """Each atom's rows of libcint's shell table. Exponents and weights are added to `numbers`."""
    by_kind = []
    for kind in basis.kinds:
        rows = []
        for l, exponents, weights in kind.functions:
            start, depth = len(numbers), len(exponents)
            rows.append([0, l, depth, 1, 0, start, start + depth, 0])
            numbers += [*exponents, *weights]
        by_kind.append(np.array(rows, dtype=np.int32).reshape(-1, gto.BAS_SLOTS))
    tables = [by_kind[kind].copy() for kind in basis.kind_of_atom]
    for atom, table in enumerate(tables):
        table[:, gto.ATOM_OF] = atom
    return tables


def _bounds(shells: Indices) -> Indices:
    """The first function of each shell, and their number at the end."""
    return np.concatenate([[0], np.cumsum(2 * shells[:, gto.ANG_OF] + 1)])


def _slabs(shells: Indices, numbers_per_function: int) -> Iterator[tuple[int, int]]:
    """Ranges of `shells` whose integrals are few enough to be held at once."""
    slab = _bounds(shells)[:-1] * numbers_per_function // _SLAB_NUMBERS
    starts = np.unique(slab, return_index=True)[1].tolist()
    return zip(starts, [*starts[1:], len(shells)], strict=True)
