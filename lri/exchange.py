"""The exchange matrix from the pair fits: K_ab = Σ C_ac^P (P|O|Q) C_bd^Q D_cd.

Every coefficient is filed under the atom of its auxiliary function, as M[P, a, c] with a on that
atom too and c among its neighbours, so that C_ac^P = M[P, a, c] + M[P, c, a]. The sum then runs
over pairs of atoms, one for P and one for Q, and touches only their neighbourhoods.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.ranks import ALONE, Ranks
from integrals.compiled.threads import ThreadSums, parallel_map, serial_blas
from lri.fit import LocalFit


class _Star(NamedTuple):
    """The coefficients filed under one atom."""

    own: slice  # its orbital functions
    neighbours: Indices  # the orbital functions that overlap them, its own included
    coefficients: Floats  # [P, own, neighbour]


class LocalExchange:
    """K[D] for symmetric density matrices, with no array of size AO × AO × auxiliary.

    Args:
        fit: the pair fits. Their coefficients are copied, so `fit` may be dropped.
        operator: gives (P|O|Q) for two bases, such as `integrals.coulomb`.
        threshold: a pair of atoms is skipped when no element of D between their neighbourhoods,
            weighted by the overlaps that lead there and by (P|O|Q), reaches this.
    """

    def __init__(
        self,
        fit: LocalFit,
        operator: Callable[[Basis, Basis], Floats] = integrals.coulomb,
        threshold: float = 1e-9,
        ranks: Ranks = ALONE,
    ) -> None:
        self._aux, self._operator, self._threshold = fit.auxiliary, operator, threshold
        self._stars, self._ranks = _stars(fit), ranks
        self._atoms = [atom for atom, star in enumerate(self._stars) if star.coefficients.size]
        self._starts = fit.basis.offsets[self._atoms]
        self._reach = self._by_atoms(integrals.overlap(fit.basis))

    def __call__(self, density: Floats) -> Floats:
        """The exchange matrix of one (n, n) density matrix."""
        half = ThreadSums(*density.shape)
        coupling = self._reach @ self._by_atoms(density) @ self._reach
        # The pairs (A, B) with B ≤ A give a matrix whose transpose is that of the other pairs.
        rows = range(len(self._atoms) - 1, -1, -1)
        costs = [(i + 1) * self._stars[self._atoms[i]].coefficients[..., 0].size for i in rows]
        with serial_blas():
            parallel_map(
                lambda i: self._add_row(i, coupling[i], density, half.own),
                self._ranks.own(rows, costs),
            )
        matrix = self._ranks.sum(half.total())
        return matrix + matrix.T

    def _by_atoms(self, matrix: Floats) -> Floats:
        rows = np.maximum.reduceat(abs(matrix), self._starts, axis=0)
        return np.maximum.reduceat(rows, self._starts, axis=1)

    def _add_row(self, i: int, coupling: Floats, density: Floats, half: Floats) -> None:
        """Add Σ C_ac^P D_cd (P|db) for the P of one atom, with (P|db) = X[P, d, b] + X[P, b, d]."""
        atom = self._atoms[i]
        own, neighbours, coefficients = self._stars[atom]
        n_aux, n_own = coefficients.shape[:2]
        metric = self._operator(self._aux.select([atom]), self._aux.select(range(atom + 1)))
        metric[:, self._aux.offsets[atom] :] *= 0.5
        flat = coefficients.reshape(n_aux * n_own, -1)
        # For a on this atom: Σ_c M[P, a, c] D_cd, as [d, P, a].
        dressed = (density[:, neighbours] @ flat.T).reshape(-1, n_aux, n_own)
        # For c on this atom: Σ_d D_cd (P|db), as [b, P, c].
        inner, rows = np.zeros_like(dressed), np.zeros((len(density), n_own))
        for j, other in enumerate(self._atoms[: i + 1]):
            block = metric[:, self._aux.offsets[other] : self._aux.offsets[other + 1]]
            if coupling[j] * abs(block).max() < self._threshold:
                continue
            d, b, theirs = self._stars[other]
            x = (block @ theirs.reshape(len(theirs), -1)).reshape(n_aux, theirs.shape[1], -1)
            x_flat = x.reshape(-1, len(b))
            rows[b] += x_flat.T @ dressed[d].transpose(1, 0, 2).reshape(-1, n_own)
            rows[d] += (x @ dressed[b].transpose(1, 0, 2)).sum(axis=0)
            inner[b] += (x.mT @ density[d, own]).transpose(1, 0, 2)
            inner[d] += (x_flat @ density[b, own]).reshape(n_aux, -1, n_own).transpose(1, 0, 2)
        half[own] += rows.T
        half[neighbours] += flat.T @ inner.reshape(len(density), -1).T


def _stars(fit: LocalFit) -> list[_Star]:
    basis, aux = fit.basis, fit.auxiliary
    parts: list[list[tuple[Indices, Floats]]] = [[] for _ in range(basis.n_atoms)]
    for (first, second), tensor in fit.pair_tensors():
        split = aux.offsets[first + 1] - aux.offsets[first]
        functions_a, functions_b = (np.arange(*basis.offsets[i : i + 2]) for i in (first, second))
        if first == second:
            parts[first].append((functions_a, 0.5 * tensor.transpose(2, 0, 1)))
        else:
            parts[first].append((functions_b, tensor[..., :split].transpose(2, 0, 1)))
            parts[second].append((functions_a, tensor[..., split:].transpose(2, 1, 0)))
    return [
        _Star(
            own,
            np.concatenate([f for f, _ in part]),
            np.concatenate([m for _, m in part], axis=2).copy(),
        )
        if part
        else _Star(own, np.arange(0), np.empty((0, 0, 0)))
        for own, part in zip(basis.slices, parts, strict=True)
    ]
