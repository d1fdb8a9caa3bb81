"""Sparse matrices, built in bands of rows, so that little is held beside the result."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.machinery.threads import parallel_map, thread_count
from integrals.shg.neighbours import Kinds, Neighbours, Pairs, Request

_ROWS_PER_BAND = 256
_BANDS_PER_THREAD = 4
_SUMMANDS = 1e-3  # of the precision: a lattice sum keeps smaller parts, since they add up


def sparse_matrices(request: Request, listed: Indices | None) -> list[list[sparse.csr_array]]:
    """[k-point][value or gradient], for the pairs of atoms within reach or for those `listed`."""
    _, a, b, deriv, lattice, kpoints, precision = request
    groups: list[tuple[int, Kinds, Callable[[Indices], Pairs]]] = []
    for i, j, kinds in request.groups():
        if listed is None:
            near = Neighbours(b, j, lattice, kinds.reach(lattice))
            groups.append((i, kinds, partial(near.of, a)))
        else:
            of_kinds = (a.kind_of_atom[listed[:, 0]] == i) & (b.kind_of_atom[listed[:, 1]] == j)
            groups.append((i, kinds, partial(_among, np.unique(listed[of_kinds], axis=0).T.copy())))
    smallest = precision * (_SUMMANDS if len(lattice.vectors) else 1)
    waves = [None] if kpoints is None else list(kpoints)

    def band(atoms: Indices) -> list[sparse.csr_array]:
        top = a.offsets[atoms[0]]
        shape = int(a.offsets[atoms[-1] + 1] - top), b.size
        entries: list[list[Any]] = [[] for _ in range(len(waves) * (1 + 3 * deriv))]
        for kind, kinds, pairs_of in groups:
            if not len(chosen := atoms[a.kind_of_atom[atoms] == kind]):
                continue
            pairs = pairs_of(chosen)
            for part, blocks in enumerate(kinds.blocks(pairs.separations(a, b, lattice))):
                kept = np.flatnonzero(abs(blocks) > smallest)
                pair, row, column = np.unravel_index(kept, blocks.shape)
                row = row + (a.offsets[pairs.first] - top)[pair]
                column = column + b.offsets[pairs.second][pair]
                for k, wave in enumerate(waves):
                    values = blocks.ravel()[kept]
                    if wave is not None:
                        values = values * np.exp(1j * (pairs.cells @ lattice.vectors @ wave))[pair]
                    entries[k * (1 + 3 * deriv) + part].append((values, row, column))
        return [_assembled(of_matrix, shape) for of_matrix in entries]

    kind = float if kpoints is None else complex
    stacks = [_Stack(b.size, kind) for _ in range(len(waves) * (1 + 3 * deriv))]
    bands = np.array_split(np.arange(a.n_atoms), min(a.size // _ROWS_PER_BAND + 1, a.n_atoms))
    step = _BANDS_PER_THREAD * thread_count()
    for start in range(0, len(bands), step):
        for matrices in parallel_map(band, bands[start : start + step]):
            for stack, matrix in zip(stacks, matrices, strict=True):
                stack.add(matrix)
    whole = iter(stack.matrix() for stack in stacks)
    return [list(itertools.islice(whole, 1 + 3 * deriv)) for _ in waves]


def _among(listed: Indices, atoms: Indices) -> Pairs:
    """The pairs of one band, from those sorted by their first atom."""
    start, stop = np.searchsorted(listed[0], [atoms[0], atoms[-1] + 1])
    return Pairs(
        listed[0, start:stop], listed[1, start:stop], np.empty((stop - start, 0), dtype=np.int64)
    )


def _assembled(entries: list[Any], shape: tuple[int, int]) -> sparse.csr_array:
    if not entries:
        return sparse.csr_array(shape)
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)


class _Stack:
    """Bands one below the other. Its arrays grow in place, where joining them would take twice."""

    def __init__(self, width: int, kind: type) -> None:
        self._width, self._ends = width, [np.zeros(1, dtype=np.int64)]
        self._values: Floats = np.empty(0, dtype=kind)
        self._columns = np.empty(0, dtype=np.int32)

    def add(self, band: sparse.csr_array) -> None:
        count = len(self._values)
        for array, new in ((self._values, band.data), (self._columns, band.indices)):
            array.resize(count + len(new), refcheck=False)
            array[count:] = new
        self._ends.append(count + band.indptr[1:].astype(np.int64))

    def matrix(self) -> sparse.csr_array:
        ends = np.concatenate(self._ends)
        ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
        return sparse.csr_array((self._values, self._columns, ends), (len(ends) - 1, self._width))
