"""Sums of spherical functions over all atoms of a crystal, at the points of a grid.

Each function is a cubic spline of r·f(r) in √r, which follows a core and a bare nucleus as well.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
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
from integrals.compiled.scratch import scratch
from integrals.flat import starts_of
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.periodic import Supercell
from integrals.points import from_centre

RADII = np.arange(1.0, 60.0, 0.25)
"""In bohr: those among which a function's reach is sought."""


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
        ends, images = starts_of([block.shape[1] for block in blocks]), self._images
        by_image = ThreadSums(len(images.atoms), 3)

        def on(number: int) -> Floats:
            points, span = blocks[number], slice(ends[number], ends[number + 1])
            out, factors = (
                scratch("sums", rows, points.shape[1]),
                scratch("factors", *points[0].shape),
            )
            out[:], factors[:] = 0.0, weights[span] if rows > 1 else 0.0
            atoms = images.near(points, self._reach), self._kinds, images.places
            _add(
                self._table,
                self._scale,
                self._reaches,
                *atoms,
                points,
                factors,
                out,
                by_image.local,
            )
            return out.copy()

        return np.hstack(
            [np.empty((rows, 0)), *parallel_map(on, range(len(blocks)))]
        ), by_image.total()


@kernel
def _add(
    table: Floats,
    scale: float,
    reaches: Floats,
    near: Indices,
    kinds: Indices,
    places: Floats,
    points: Floats,
    weights: Floats,
    out: Floats,
    by_image: Floats,
) -> None:
    """The values or, if `out` has three rows, the derivatives."""
    n, sums = points.shape[1] // WIDTH, as_lanes(out)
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
