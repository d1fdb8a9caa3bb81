"""Becke's partition of space among the atoms, and its derivative.

Becke, J. Chem. Phys. 88, 2547 (1988), with the size adjustment of Treutler and Ahlrichs,
J. Chem. Phys. 102, 346 (1995). Atom B's cell function is a product over all other atoms. Taken
from the nearest atom outwards, it vanishes after a few factors unless B is near the point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    any_less,
    as_lanes,
    splat,
    sqrt,
    where_less,
)
from integrals.compiled.scratch import scratch
from integrals.points import from_centre

_NEGLIGIBLE_CELL = 1e-12
_TINY = 1e-300


class Partition(NamedTuple):
    """The atoms' centres, their inverse distances, and the shifts of their cell boundaries."""

    centres: Floats
    inverse: Floats
    shift: Floats

    @staticmethod
    def of(centres: Floats, radii: Floats) -> Partition:
        """The partition for atoms of these Bragg radii."""
        distances = np.linalg.norm(centres[:, None] - centres, axis=2)
        np.fill_diagonal(distances, np.inf)
        ratio = np.sqrt(radii[:, None] / radii)
        return Partition(centres, 1 / distances, np.clip(0.25 * (ratio.T - ratio), -0.5, 0.5))

    def shares(self, owner: int, points: Floats) -> Floats:
        """The share of `owner` at each point of a block."""
        out = scratch("shares", points.shape[1])
        _shares(self, owner, *self._near_first(points), points, out)
        return out.copy()

    def gradient(self, owner: int, points: Floats, values: Floats) -> Floats:
        """The gradient of Σ values · shares by the atoms, as the points move with their owner."""
        return self._slopes(owner, points, values, WIDTH).sum(axis=2)

    def slopes(self, owner: int, points: Floats, values: Floats) -> Floats:
        """The same for each point, as (atom, axis, point)."""
        return self._slopes(owner, points, values, len(values)).copy()

    def _slopes(self, owner: int, points: Floats, values: Floats, width: int) -> Floats:
        given, out = (
            scratch("shares", len(values)),
            scratch("share slopes", len(self.centres), 3, width),
        )
        given[:], out[:] = values, 0.0
        _share_gradient(self, owner, *self._near_first(points), points, given, out)
        return out

    def _near_first(self, points: Floats) -> tuple[Indices, Floats]:
        order = np.argsort(((self.centres - points.mean(axis=1)) ** 2).sum(axis=1))
        return order, scratch("cells", 3 * WIDTH * len(order))


@inlined
def _step(mu: Lanes, shift: float) -> tuple[Lanes, Lanes]:
    """The smoothed step from 1 at μ = -1 to 0 at μ = 1, and its derivative."""
    nu, slope = mu + shift * (1.0 - mu * mu), 1.0 - (2 * shift) * mu
    for _ in range(3):
        square = nu * nu
        nu, slope = nu * (1.5 - 0.5 * square), slope * (1.5 - 1.5 * square)
    return 0.5 - 0.5 * nu, -0.5 * slope


@inlined
def _cell(partition: Partition, b: int, order: Indices, distances: LanePointer) -> Lanes:
    cell, inverse, shift = splat(1.0), partition.inverse[b], partition.shift[b]
    for c in order:
        if c != b:
            mu = (distances[b] - distances[c]) * inverse[np.uint64(c)]
            cell *= _step(mu, shift[np.uint64(c)])[0]
            if not any_less(_NEGLIGIBLE_CELL, cell):
                return splat(0.0)
    return cell


@subroutine
def _cells(
    partition: Partition, owner: int, order: Indices, points: Floats, p: int, distances: LanePointer
) -> Lanes:
    """The sum of the cell functions, which are left behind the distances. 0 if the owner's is."""
    cells = advance(distances, len(order))
    for b in range(len(order)):
        distances[b] = sqrt(from_centre(points, p, partition.centres, b)[3])
    whole = cells[owner] = _cell(partition, owner, order, distances)
    if any_less(0.0, whole):
        for b in range(len(order)):
            if b != owner:
                cells[b] = _cell(partition, b, order, distances)
                whole += cells[b]
    return whole


@kernel
def _shares(
    partition: Partition, owner: int, order: Indices, work: Floats, points: Floats, out: Floats
) -> None:
    distances, shares = as_lanes(work), as_lanes(out)
    for p in range(points.shape[1] // WIDTH):
        whole = _cells(partition, owner, order, points, p, distances)
        shares[p] = distances[len(order) + owner] / (whole + _TINY)


@kernel
def _share_gradient(
    partition: Partition,
    owner: int,
    order: Indices,
    work: Floats,
    points: Floats,
    values: Floats,
    gradient: Floats,
) -> None:
    """The chain rule through μ = (r_B - r_C) / R_BC, by the distances r and then by the R.

    A `gradient` with room for eight points gets the sums of the lanes.
    """
    n, centres, distances = len(order), partition.centres, as_lanes(work)
    cells, by_distance = advance(distances, n), advance(distances, 2 * n)
    width = gradient.shape[2] // WIDTH
    for p in range(points.shape[1] // WIDTH):
        out = advance(as_lanes(gradient), p % width)
        whole = _cells(partition, owner, order, points, p, distances) + _TINY
        if not any_less(0.0, cells[owner]):
            continue
        for b in range(n):
            by_distance[b] = splat(0.0)
        for b in range(n):
            by_log = (
                as_lanes(values)[p] * (cells[b] / whole) * ((b == owner) - cells[owner] / whole)
            )
            if not any_less(0.0, cells[b]):
                continue
            for c in range(n):
                inverse = partition.inverse[b, c]  # 0 for c = b
                mu = (distances[b] - distances[c]) * inverse
                step, slope = _step(mu, partition.shift[b, c])
                change = where_less(1e-15, step, by_log * slope / step * inverse, 0.0)
                by_distance[b] += change
                by_distance[c] -= change
                stretch = change * mu * inverse
                for axis in range(3):
                    pull = stretch * (centres[b, axis] - centres[c, axis])
                    out[(3 * b + axis) * width] -= pull
                    out[(3 * c + axis) * width] += pull
        for b in range(n):
            r, factor = from_centre(points, p, centres, b), by_distance[b] / (distances[b] + 1e-14)
            for axis in range(3):
                pull = factor * r[axis]
                out[(3 * b + axis) * width] -= pull
                out[(3 * owner + axis) * width] += pull
