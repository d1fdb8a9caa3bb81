"""Dense matrices Σ_L exp(ik·L) (a|O|b moved by L).

On a mesh of k-points the phases repeat from cell to cell. The blocks of all cells of one *class*,
which have the same phases, are added before any phase is applied.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.machinery.threads import parallel_map, serial_blas
from integrals.shg.neighbours import Kinds, Lattice, Request

Numbers = NDArray[np.inexact]

_NUMBERS_PER_TASK = 200_000
_ROUNDING = 2e-15  # of a k-point, in reciprocal cell vectors


class _Images(NamedTuple):
    """The translations that can bring an atom within reach, shortest first."""

    vectors: Floats
    squares: Floats
    classes: Indices
    phases: Numbers  # [class, k-point]

    @staticmethod
    def of(lattice: Lattice, reach: float, kpoints: Floats | None) -> _Images:
        cells = lattice.cells_within(reach)
        vectors = cells.astype(float) @ lattice.vectors
        squares = np.square(vectors) @ np.ones(3)
        near = np.flatnonzero(squares <= (reach + lattice.radius) ** 2)
        near = near[np.argsort(squares[near])]
        cells = cells.T.take(near, axis=1)
        phases: Numbers
        if kpoints is None:
            classes, phases = np.zeros(len(near), dtype=np.int64), np.ones((1, 1))
        else:
            classes, phases = _classes(cells, lattice.vectors @ kpoints.T / (2 * np.pi))
        return _Images(vectors.take(near, axis=0), squares[near], classes, phases)


def lattice_sums(request: Request) -> Numbers:
    """[k-point, value or gradient, a, b]. Without k-points it is real, and has Γ alone."""
    a, b, lattice, kpoints = request.a, request.b, request.lattice, request.kpoints
    shape = 1 if kpoints is None else len(kpoints), 1 + 3 * request.deriv, a.size, b.size
    out = np.zeros(shape, dtype=float if kpoints is None else complex)
    is_hermitian = request.operator.symmetric and a is b
    reach = max((kinds.reach(lattice) for _, _, kinds in request.groups()), default=0.0)
    images = _Images.of(lattice, reach, kpoints)

    def fill(task: tuple[Kinds, Indices, Indices]) -> None:
        kinds, first, second = task
        gaps = a.centres[first] - b.centres[second]
        homes = lattice.cells_of(gaps) @ lattice.vectors
        kept, classes, sums = _sums_by_class(kinds, gaps - homes, images, kinds.reach(lattice))
        phases = images.phases[classes]
        if kpoints is not None:
            phases = phases * np.exp(1j * (homes[kept] @ kpoints.T))[:, None]
        blocks = (sums.mT @ phases.view(float)).view(phases.dtype)
        blocks = blocks.reshape(shape[1], len(kept), kinds.a.size, kinds.b.size, shape[0])
        _place(blocks, a.offsets[first[kept]], b.offsets[second[kept]], is_hermitian, out)

    with serial_blas():
        parallel_map(fill, list(_tasks(request, images, is_hermitian)))
    slices = a.slices
    for first, *others in a.members if a is b else ():
        for atom in others:
            out[..., slices[atom], slices[atom]] = out[..., slices[first], slices[first]]
    return out


def _tasks(
    request: Request, images: _Images, is_hermitian: bool
) -> Iterator[tuple[Kinds, Indices, Indices]]:
    for i, j, kinds in request.groups():
        if is_hermitian and j > i:
            continue
        pairs = np.outer(request.a.kind_of_atom == i, request.b.kind_of_atom == j)
        if request.a is request.b and i == j:  # all atoms of a kind see their own images alike
            pairs[request.a.members[i][1:], request.a.members[i][1:]] = False
        first, second = np.nonzero(np.tril(pairs) if is_hermitian and i == j else pairs)
        longest = max(len(images.squares) // 2, *images.phases.shape)
        step = _NUMBERS_PER_TASK // max(kinds.size * longest, images.phases.size) + 1
        for start in range(0, len(first), step):
            yield kinds, first[start : start + step], second[start : start + step]


def _classes(cells: Indices, turns: Floats) -> tuple[Indices, Numbers]:
    """The class of each cell, and the phases of each class. Axes come first in both arguments."""
    lowest = cells.min(axis=1, keepdims=True)
    counts = np.arange(1, (cells - lowest).max() + 2)[:, None]
    multiples = counts[..., None] * turns
    is_whole = abs(multiples - np.rint(multiples)).max(axis=2) <= _ROUNDING * counts
    periods = np.minimum(np.where(is_whole, counts, counts[-1]).min(axis=0), np.ptp(cells, 1) + 1)
    distinct, classes = _renumbered(np.ravel_multi_index(tuple(cells - lowest), periods, "wrap"))
    steps = lowest + np.arange(periods.max())
    by_axis = np.exp(2j * np.pi * (steps[..., None] * turns[:, None]))
    picks = np.unravel_index(distinct, periods)
    return classes, reduce(
        np.multiply, (of_axis[i] for of_axis, i in zip(by_axis, picks, strict=True))
    )


def _renumbered(labels: Indices) -> tuple[Indices, Indices]:
    """`np.unique` with its inverse for small whole numbers, without sorting."""
    is_present = np.bincount(labels) > 0
    return np.flatnonzero(is_present), np.cumsum(is_present)[labels] - 1


def _sums_by_class(
    kinds: Kinds, gaps: Floats, images: _Images, reach: float
) -> tuple[Indices, Indices, Floats]:
    """The pairs and classes that occur, and their sums [value or gradient, pair, class, block]."""
    room = reach**2 - np.square(gaps).sum(axis=1, keepdims=True)
    pair, cell = np.nonzero(images.squares - 2 * gaps @ images.vectors.T <= room)
    (kept, rows), (classes, columns) = _renumbered(pair), _renumbered(images.classes[cell])
    sums = np.zeros((1 + 3 * kinds.deriv, len(kept) * len(classes), kinds.a.size * kinds.b.size))
    targets, step = rows * len(classes) + columns, 2 * _NUMBERS_PER_TASK // kinds.size + 1
    for start in range(0, len(pair), step):
        batch = slice(start, start + step)
        blocks = kinds.blocks(gaps[pair[batch]] - images.vectors[cell[batch]])
        _add(blocks.reshape(*blocks.shape[:2], -1), targets[batch], sums)
    return kept, classes, sums.reshape(len(sums), len(kept), len(classes), sums.shape[2])


@kernel
def _add(blocks: Floats, targets: Indices, sums: Floats) -> None:
    for part in range(len(blocks)):
        for image in range(len(targets)):
            source, target = blocks[part, image], sums[part, targets[image]]
            for n in range(len(source)):
                target[n] += source[n]


@kernel
def _place(blocks: Numbers, rows: Indices, columns: Indices, mirror: bool, out: Numbers) -> None:
    """From [value or gradient, pair, a, b, k-point]. A mirrored gradient is by the other centre."""
    parts, pairs, n_a, n_b, count = blocks.shape
    for part in range(parts):
        for pair in range(pairs):
            block, sign = blocks[part, pair], -1.0 if part else 1.0
            for k in range(count):
                for j in range(n_b if mirror else 0):
                    line = out[k, part, columns[pair] + j, rows[pair] :]
                    for i in range(n_a):
                        line[i] = sign * np.conj(block[i, j, k])
                for i in range(n_a):
                    line = out[k, part, rows[pair] + i, columns[pair] :]
                    for j in range(n_b):
                        line[j] = block[i, j, k]
