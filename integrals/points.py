"""Points as kernels read them: in compact blocks of shape (3, n), n a multiple of eight."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined
from integrals.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_empty,
    as_lanes,
    smallest,
    splat,
    where_less,
)


def compact_groups(points: Floats, size: int) -> list[Indices]:
    """Split (n, 3) points into groups of `size` neighbours, by halving along the widest axis."""
    groups, waiting = [], [(np.arange(len(points)), np.ascontiguousarray(points.T))]
    while waiting:
        members, coordinates = waiting.pop()
        if len(members) <= size:
            groups.append(members)
            continue
        half = size * (-(-len(members) // size) // 2)
        sample = coordinates[:, :: max(1, len(members) // 512)]
        order = np.argpartition(coordinates[sample.var(axis=1).argmax()], half)
        waiting += [
            (members[part], coordinates.take(part, axis=1)) for part in (order[half:], order[:half])
        ]
    return [members for members in groups if len(members)]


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
