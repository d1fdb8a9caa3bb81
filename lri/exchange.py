"""The exchange matrix from the pair fits: K_ab = Σ C_ac^P (P|O|Q) C_bd^Q D_cd.

Every coefficient is filed under the atom of its auxiliary function, as M[P, a, c] with a on that
atom too and c among its neighbours, so that C_ac^P = M[P, a, c] + M[P, c, a]. The sum then runs
over pairs of atoms, one for P and one for Q, and touches only their neighbourhoods.

Under MPI a rank keeps the coefficients of its own atoms, and borrows one other rank's at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map, serial_blas
from lri.fit import LocalFit


class _AtomCoefficients(NamedTuple):
    """The coefficients filed under one atom."""

    atom: int
    functions: slice  # its orbital functions
    neighbours: Indices  # the orbital functions that overlap them, its own included
    coefficients: Floats  # [P, function, neighbour]


class LocalExchange:
    """K[D] for symmetric density matrices, with no array of size AO × AO × auxiliary.

    Args:
        fit: the pair fits. Their coefficients are copied, so `fit` may be dropped.
        operator: gives (P|O|Q) for two bases, such as `integrals.coulomb`.
        threshold: a pair of atoms is skipped when no element of D between their neighbourhoods,
            weighted by the overlaps that lead there and by (P|O|Q), reaches this.
        ranks: the MPI processes among which the atoms are dealt out, unless `fit` has its own.
    """

    def __init__(
        self,
        fit: LocalFit,
        operator: Callable[[Basis, Basis], Floats] = integrals.coulomb,
        threshold: float = 1e-9,
        ranks: Ranks = ALONE,
    ) -> None:
        self._basis, self._aux = fit.basis, fit.auxiliary
        self._operator, self._threshold = operator, threshold
        self._ranks = fit.ranks if fit.ranks.size > 1 else ranks
        self._by_atom = _coefficients_of_rank(fit, self._ranks)
        self._reach = _largest_by_atoms(fit.basis, integrals.overlap(fit.basis))

    @property
    def nbytes(self) -> int:
        """The memory that the coefficients take in this process."""
        return sum(centre.coefficients.nbytes for centre in self._by_atom)

    def __call__(self, density: Floats) -> Floats:
        """The exchange matrix of one (n, n) density matrix."""
        half = ThreadSums(*density.shape)
        coupling = self._reach @ _largest_by_atoms(self._basis, density) @ self._reach

        def add(
            groups: list[tuple[list[_AtomCoefficients], bool]], centre: _AtomCoefficients
        ) -> None:
            others = [
                other
                for group, both_ways in groups
                for other in group
                if other.atom <= centre.atom or not both_ways
            ]
            if others:
                self._add_row(centre, others, coupling[centre.atom], density, half.local)

        for groups in self._ring_rounds():
            with serial_blas():
                parallel_map(partial(add, groups), self._by_atom[::-1])
        matrix = self._ranks.sum(half.total())
        return matrix + matrix.T

    def _ring_rounds(self) -> Iterator[list[tuple[list[_AtomCoefficients], bool]]]:
        """In each round, the atoms that this rank's are paired with, and whether both ways.

        The pair (B, A) gives the transpose of (A, B), so coefficients go half way round the ring of
        ranks. Where they meet both ways, each side takes the pairs with B ≤ A.
        """
        ranks, local = self._ranks, [(self._by_atom, True)]
        if ranks.size == 1:
            yield local
        for step in range(1, ranks.size // 2 + 1):
            (received,) = ranks.swap({(ranks.rank + step) % ranks.size: self._by_atom})
            yield [(received, 2 * step == ranks.size), *(local if step == 1 else [])]

    def _add_row(
        self,
        centre: _AtomCoefficients,
        others: list[_AtomCoefficients],
        coupling: Floats,
        density: Floats,
        half: Floats,
    ) -> None:
        """Add Σ C_ac^P D_cd (P|db) for the P of one atom, with (P|db) = X[P, d, b] + X[P, b, d]."""
        atom, functions, neighbours, coefficients = centre
        n_aux, n_functions = coefficients.shape[:2]
        partners = self._aux.select(other.atom for other in others)
        metric = self._operator(self._aux.select([atom]), partners)
        flat = coefficients.reshape(n_aux * n_functions, -1)
        # For a on this atom: Σ_c M[P, a, c] D_cd, as [d, P, a].
        contracted = (density[:, neighbours] @ flat.T).reshape(-1, n_aux, n_functions)
        # For c on this atom: Σ_d D_cd (P|db), as [b, P, c].
        inner, rows = np.zeros_like(contracted), np.zeros((len(density), n_functions))
        for (other, d, b, theirs), columns in zip(others, partners.slices, strict=True):
            block = metric[:, columns] * (0.5 if other == atom else 1.0)
            if coupling[other] * abs(block).max() < self._threshold:
                continue
            x = (block @ theirs.reshape(len(theirs), -1)).reshape(n_aux, theirs.shape[1], -1)
            x_flat = x.reshape(-1, len(b))
            rows[b] += x_flat.T @ contracted[d].transpose(1, 0, 2).reshape(-1, n_functions)
            rows[d] += (x @ contracted[b].transpose(1, 0, 2)).sum(axis=0)
            inner[b] += (x.mT @ density[d, functions]).transpose(1, 0, 2)
            inner[d] += (
                (x_flat @ density[b, functions]).reshape(n_aux, -1, n_functions).transpose(1, 0, 2)
            )
        half[functions] += rows.T
        half[neighbours] += flat.T @ inner.reshape(len(density), -1).T


def _largest_by_atoms(basis: Basis, matrix: Floats) -> Floats:
    """The largest magnitude in the block of each pair of atoms."""
    present = np.flatnonzero(np.diff(basis.offsets))
    starts, largest = basis.offsets[present], np.zeros((basis.n_atoms, basis.n_atoms))
    rows = np.maximum.reduceat(abs(matrix), starts, axis=0)
    largest[np.ix_(present, present)] = np.maximum.reduceat(rows, starts, axis=1)
    return largest


def _coefficients_of_rank(fit: LocalFit, ranks: Ranks) -> list[_AtomCoefficients]:
    """The coefficients of this rank's atoms, put together from the pairs of all ranks."""
    slices, sizes = fit.basis.slices, np.diff(fit.basis.offsets) * np.diff(fit.auxiliary.offsets)
    owners = ranks.owners(sizes)
    outgoing = defaultdict(list)
    for piece in _pieces(fit):
        outgoing[owners[piece[0]]].append(piece)
    arrived = ranks.swap(outgoing) if fit.ranks.size > 1 else [outgoing[ranks.rank]]
    by_atom: dict[int, dict[int, Floats]] = defaultdict(dict)
    for parcel in arrived:
        for atom, neighbour, coefficients in parcel:
            by_atom[atom][neighbour] = coefficients
    return [
        _AtomCoefficients(
            atom,
            slices[atom],
            np.concatenate([np.r_[slices[neighbour]] for neighbour in parts]),
            np.ascontiguousarray(np.concatenate(list(parts.values()), axis=2)),
        )
        for atom, parts in sorted(by_atom.items())
    ]


def _pieces(fit: LocalFit) -> Iterator[tuple[int, int, Floats]]:
    """Each atom of each pair, its neighbour in it, and their part of M."""
    sizes = np.diff(fit.auxiliary.offsets)
    for (first, second), tensor in fit.pair_tensors():
        if first == second:
            yield first, first, 0.5 * tensor.transpose(2, 0, 1)
        else:
            yield first, second, tensor[..., : sizes[first]].transpose(2, 0, 1)
            yield second, first, tensor[..., sizes[first] :].transpose(2, 1, 0)
