"""Points as kernels read them: in compact blocks of shape (3, n), n a multiple of eight."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, returns_array, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_empty,
    as_lanes,
    smallest,
    splat,
    where_less,
)
from integrals.compiled.scratch import shaped
from integrals.machinery.threads import parallel_map, thread_count

_SAMPLE = 512  # points, which show the widest axis
_FEW_POINTS = 20_000  # for more than one thread


class PointBlocks(list[Floats]):
    """Blocks in one `flat` array, for a kernel that goes through many. See `block_of`.

    Attributes:
        first: the number of points before each block, and then that of all.
    """

    def __init__(self, blocks: Sequence[Floats]) -> None:
        self.first = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self.flat = np.concatenate([(), *blocks], None, aligned_empty(3 * self.first[-1]))
        ends = itertools.pairwise((3 * self.first).tolist())
        super().__init__(self.flat[start:stop].reshape(3, -1) for start, stop in ends)


@returns_array
def block_of(flat: Floats, first: Indices, number: int) -> Floats:
    """One of the `PointBlocks`."""
    return shaped(flat[3 * first[number] :], 3, first[number + 1] - first[number])


def compact_groups(points: Floats, size: int) -> list[Indices]:
    """Split (n, 3) points into groups of `size` neighbours, by halving along the widest axis."""
    members, points = np.arange(len(points)), np.array(points, float, order="C")
    parts, enough = [(0, len(points))], max(len(points) // (4 * thread_count()), _FEW_POINTS, size)

    def halves(ends: tuple[int, int]) -> list[tuple[int, int]]:
        (start, stop), part = ends, slice(*ends)
        is_last = stop - start <= enough
        _halve(points[part], members[part], size, size if is_last else stop - start - 1)
        middle = start + size * (-((start - stop) // size) // 2)
        return [] if is_last else [(start, middle), (middle, stop)]

    while parts:
        parts = list(itertools.chain(*parallel_map(halves, parts)))
    return [members[start : start + size] for start in range(0, len(members), size)]


@kernel
def _halve(points: Floats, members: Indices, size: int, largest: int) -> None:
    """Reorder both, until no part is above the `largest`. Each holds whole groups but the last."""
    for start in range(0, len(points), size):
        low, high = 0, len(points)
        while high - low > largest:
            middle = low + size * ((high - low + size - 1) // size // 2)
            if low == start:
                _partition(points[low:high], members[low:high], middle - low)
            low, high = (low, middle) if start < middle else (middle, high)


@subroutine
def _partition(points: Floats, members: Indices, count: int) -> None:
    """Bring so many of the lowest along the widest axis to the front, by Hoare's selection."""
    axis, widest = 0, -1.0
    for trial in range(3):
        n = first = second = 0.0
        for i in range(0, len(points), len(points) // _SAMPLE + 1):
            x = points[i, trial] - points[0, trial]
            n, first, second = n + 1, first + x, second + x * x
        if second - first * first / n > widest:
            axis, widest = trial, second - first * first / n
    low, high = 0, len(points) - 1
    while low < high:
        i, j, pivot = low, high, points[count, axis]
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                members[i], members[j] = members[j], members[i]
                for k in range(3):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        low, high = i if j < count else low, j if count < i else high


def list_near(points: Floats, places: Floats, reach: float, out: Indices) -> int:
    """List the (n, 3) places that may be within `reach` of a block. Returns their number."""
    middle = _middle(points[0]), _middle(points[1]), _middle(points[2])
    radius, count = 0.0, 0
    for p in range(points.shape[1]):
        radius = max(radius, _squared_distance(middle, points[:, p]))
    limit = (reach + math.sqrt(radius)) ** 2
    for i in range(len(places)):
        out[count] = i
        count += _squared_distance(middle, places[i]) <= limit
    return count


@inlined
def _middle(values: Floats) -> float:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return 0.5 * (low + high)


@inlined
def _squared_distance(a: tuple[float, float, float], b: Floats) -> float:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


def as_block(points: Floats, tile: int = WIDTH) -> Floats:
    """(n, 3) points as a block. The last point is repeated to fill the last `tile`."""
    block = aligned_empty(3, -(-len(points) // tile) * tile)
    block[:, : len(points)], block[:, len(points) :] = points.T, points[-1:].T
    return block


@inlined
def from_centre(
    points: Floats, p: int, centres: Floats, atom: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """x, y, z and r² of the p-th eight points of a block, measured from an atom."""
    data, count = as_lanes(points), points.shape[1] // WIDTH
    x = data[p] - centres[atom, 0]
    y = data[count + p] - centres[atom, 1]
    z = data[2 * count + p] - centres[atom, 2]
    return x, y, z, x * x + y * y + z * z


@inlined
def nearest_squared(points: Floats, centres: Floats, atom: int) -> float:
    """The squared distance from an atom to the nearest point of a block."""
    nearest = splat(np.inf)
    for p in range(points.shape[1] // WIDTH):
        r2 = from_centre(points, p, centres, atom)[3]
        nearest = where_less(r2, nearest, r2, nearest)
    return smallest(nearest)
