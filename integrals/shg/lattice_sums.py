"""Dense matrices Σ_L exp(ik·L) (a|O|b moved by L)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.machinery.threads import parallel_map, serial_blas
from integrals.shg.neighbours import Kinds, Lattice, Neighbours, Pairs
from integrals.shg.operators import Operator

_NUMBERS_PER_TASK = 200_000


def lattice_sums(
    operator: Operator,
    a: Basis,
    b: Basis,
    deriv: bool,
    lattice: Lattice,
    kpoints: Floats | None,
    precision: float,
) -> NDArray[np.inexact]:
    """[k-point, value or gradient, a, b]. Without k-points it is real, and has Γ alone."""
    shape = 1 if kpoints is None else len(kpoints), 1 + 3 * deriv, a.size, b.size
    out = np.zeros(shape, dtype=float if kpoints is None else complex)
    is_hermitian, tasks = operator.symmetric and a is b, []
    for i, j in itertools.product(range(len(a.kinds)), range(len(b.kinds))):
        kinds = Kinds(operator, a.kinds[i], b.kinds[j], deriv, precision)
        if kinds.a.size and kinds.b.size and not (is_hermitian and j > i):
            near = Neighbours(b, j, lattice, kinds.reach(lattice))
            pairs = near.of(a, np.flatnonzero(a.kind_of_atom == i))
            if is_hermitian and i == j:
                pairs = pairs.where(np.flatnonzero(pairs.first >= pairs.second))
            group = _Group(kinds, pairs, a, b, lattice, kpoints)
            tasks += [(group, own) for own in group.portions()]

    def fill(task: tuple[_Group, Indices]) -> None:
        rows, columns, sums = task[0].summed(task[1])
        if is_hermitian:  # the transposed gradient is by the other centre
            out[:, :, columns, rows] = (
                sums.conj() * np.array([1, -1, -1, -1])[: shape[1], None, None, None]
            )
        out[:, :, rows, columns] = sums

    with serial_blas():
        parallel_map(fill, tasks)
    return out


class _Group:
    """The pairs of two kinds. All images of one pair of atoms follow each other, as a *run*."""

    def __init__(
        self,
        kinds: Kinds,
        pairs: Pairs,
        a: Basis,
        b: Basis,
        lattice: Lattice,
        kpoints: Floats | None,
    ) -> None:
        self._kinds, self._a, self._b, self._lattice = kinds, a, b, lattice
        keys = pairs.first * b.n_atoms + pairs.second
        order = np.argsort(keys)
        self._pairs = pairs = pairs.where(order)
        self._starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self._lengths = np.diff(self._starts, append=len(keys))
        self._phases, self._phase_of = np.ones((1, 1)), np.zeros(len(keys), dtype=np.int64)
        if kpoints is not None and len(keys):
            shifted = (pairs.cells - pairs.cells.min(axis=0)).T
            names = np.ravel_multi_index(tuple(shifted), tuple(shifted.max(axis=1) + 1))
            _, examples, self._phase_of = np.unique(names, return_index=True, return_inverse=True)
            self._phases = np.exp(1j * (pairs.cells[examples] @ lattice.vectors @ kpoints.T))

    def portions(self) -> Iterator[Indices]:
        """Runs of like length, in tasks."""
        runs, start = np.argsort(-self._lengths), 0
        size = self._kinds.a.size * self._kinds.b.size * (1 + 3 * self._kinds.deriv)
        while start < len(runs):
            longest = max(self._lengths[runs[start]], self._phases.shape[1])
            step = _NUMBERS_PER_TASK // (size * longest) + 1
            yield runs[start : start + step]
            start += step

    def summed(self, runs: Indices) -> tuple[Indices, Indices, NDArray[np.inexact]]:
        """The rows, the columns and the sums [k-point, value or gradient, run, a, b]."""
        kinds, starts, lengths = self._kinds, self._starts[runs], self._lengths[runs, None]
        steps = np.arange(lengths.max())
        chosen = starts[:, None] + np.minimum(steps, lengths - 1)  # short runs repeat their end
        phases = self._phases[self._phase_of[chosen]] * (steps < lengths)[..., None]
        blocks = kinds.blocks(
            self._pairs.where(chosen.ravel()).separations(self._a, self._b, self._lattice)
        )
        sums = blocks.reshape(len(blocks), *chosen.shape, -1).mT @ phases.view(float)
        sums = sums.view(phases.dtype).reshape(
            len(blocks), len(runs), kinds.a.size, kinds.b.size, -1
        )
        rows = self._a.offsets[self._pairs.first[starts], None] + np.arange(kinds.a.size)
        columns = self._b.offsets[self._pairs.second[starts], None] + np.arange(kinds.b.size)
        return rows[:, :, None], columns[:, None], np.moveaxis(sums, -1, 0)
