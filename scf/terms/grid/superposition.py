"""Sums of spherical functions over all atoms of a crystal, at the points of a grid.

Each function is a cubic spline of r·f(r) in √r, which follows a core and a bare nucleus as well.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    any_less,
    as_lanes,
    inverse_sqrt,
    lane,
    rint,
    splat,
    total,
    where_less,
    with_lane,
)
from integrals.compiled.scratch import scratch, shaped
from integrals.compiled.sharing import TURN, in_turns, next_task
from integrals.machinery.threads import ThreadSums
from integrals.periodic import Supercell
from integrals.points import PointBlocks, block_of, from_centre, list_near

RADII = np.arange(1.0, 60.0, 0.25)
"""In bohr: those among which a function's reach is sought."""

_list_near = subroutine(list_near)


def reach_of(values: Floats, negligible: float) -> float:
    """The last of the `RADII` at which a function with these values there is not negligible."""
    return float(RADII[np.flatnonzero(abs(values) > negligible).max(initial=0)])


class Superposition:
    """Σ_A f_A(|r - R_A|), where atom A has `functions[kinds[A]]`, up to where it is negligible."""

    def __init__(
        self,
        supercell: Supercell,
        centres: Floats,
        kinds: Indices,
        functions: Sequence[Callable[[Floats], Floats]],
        negligible: float,
        knots: int = 2000,
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._reaches = np.array([reach_of(one(RADII), negligible) + 0.25 for one in functions])
        self._reach = reach = self._reaches.max()
        self._images = supercell.images(centres, reach)
        self._kinds, self._scale = kinds[self._images.atoms], knots / math.sqrt(reach)
        steps = np.arange(knots + 2)
        radii = np.maximum((steps / self._scale) ** 2, 1e-14)
        self._splines = [CubicSpline(steps, radii * function(radii)) for function in functions]
        self._table = np.array([spline.c.T for spline in self._splines], order="C")

    def of_one_atom(self, kind: int, radii: Floats) -> Floats:
        """One function, exactly as it enters the sum."""
        within = radii < self._reaches[kind]
        return self._splines[kind](self._scale * np.sqrt(radii * within)) * within / radii

    def values(self, blocks: Sequence[Floats]) -> Floats:
        """The sum at compact blocks of wrapped points, end to end."""
        return self._sum(blocks, np.empty(0), 1)[0][0]

    def gradient(self, blocks: Sequence[Floats], weights: Floats) -> tuple[Floats, Floats]:
        """That of Σ weights · values with the points at rest, and its derivative by these."""
        by_point, by_image = self._sum(blocks, weights, 3)
        return self._images.gradient(by_image), by_point

    def _sum(self, blocks: Sequence[Floats], weights: Floats, rows: int) -> tuple[Floats, Floats]:
        images, points = (
            self._images,
            blocks if isinstance(blocks, PointBlocks) else PointBlocks(blocks),
        )
        by_image, out = ThreadSums(len(images.atoms), 3), np.empty((rows, points.first[-1]))
        atoms = _Atoms(self._table, self._scale, self._reaches, self._kinds, images.places)
        longest, weights = np.diff(points.first).max(initial=0), np.ascontiguousarray(weights)

        def turn(tickets: Indices) -> None:
            work = scratch("near", len(images.atoms), dtype=np.int64), scratch("sums", 4 * longest)
            given = atoms, self._reach, points.flat, points.first, weights
            _on_blocks(tickets, *given, *work, out, by_image.local)

        in_turns(turn, len(points))
        return out, by_image.total()


class _Atoms(NamedTuple):
    table: Floats  # [kind, interval, power]
    scale: float
    reaches: Floats  # per kind
    kinds: Indices
    places: Floats


@kernel
def _on_blocks(
    tickets: Indices,
    atoms: _Atoms,
    reach: float,
    flat: Floats,
    first: Indices,
    weights: Floats,
    near: Indices,
    work: Floats,
    out: Floats,
    by_image: Floats,
) -> None:
    for _ in range(TURN):
        block = next_task(tickets)
        if block < 0:
            return
        points, start = block_of(flat, first, block), first[block]
        aligned = shaped(work, 1 + len(out), points.shape[1])
        for p in range(points.shape[1]):
            aligned[0, p] = weights[start + p] if len(weights) else 0.0
            for row in range(len(out)):
                aligned[1 + row, p] = 0.0
        count = _list_near(points, atoms.places, reach, near)
        _add(atoms, near[:count], points, aligned[0], aligned[1:], by_image)
        for row in range(len(out)):
            for p in range(points.shape[1]):
                out[row, start + p] = aligned[1 + row, p]


@subroutine
def _add(
    atoms: _Atoms, near: Indices, points: Floats, weights: Floats, out: Floats, by_image: Floats
) -> None:
    """The values or, if `out` has three rows, the derivatives."""
    n, sums, (table, scale, reaches, kinds, places) = points.shape[1] // WIDTH, as_lanes(out), atoms
    for image in near:
        spline, limit = table[kinds[image]], reaches[kinds[image]] ** 2
        pull_x = pull_y = pull_z = splat(0.0)
        for p in range(n):
            x, y, z, r2 = from_centre(points, p, places, image)
            if not any_less(r2, limit):
                continue
            square = where_less(r2, limit, r2 + 1e-28, limit)
            inverse = inverse_sqrt(square)
            u = scale * square * inverse * inverse_sqrt(square * inverse)
            knots = a = b = c = d = rint(u - 0.5)
            for i in range(WIDTH):
                row = spline[np.uint64(np.int64(lane(knots, i)))]
                a, b = with_lane(a, i, row[0]), with_lane(b, i, row[1])
                c, d = with_lane(c, i, row[2]), with_lane(d, i, row[3])
            t, inverse = u - knots, where_less(r2, limit, inverse, 0.0)
            value = (((a * t + b) * t + c) * t + d) * inverse
            if len(out) == 1:
                sums[p] += value
                continue
            slope = ((1.5 * a * t + b) * t + 0.5 * c) * u * inverse - value
            slope *= as_lanes(weights)[p] * inverse * inverse
            x, y, z = slope * x, slope * y, slope * z
            sums[p], sums[n + p], sums[2 * n + p] = (
                sums[p] + x,
                sums[n + p] + y,
                sums[2 * n + p] + z,
            )
            pull_x, pull_y, pull_z = pull_x + x, pull_y + y, pull_z + z
        for axis, pull in enumerate((pull_x, pull_y, pull_z)):
            by_image[image, axis] -= total(pull)
