"""Sums of spherical functions over all atoms of a crystal, at the points of a grid.

Each function is a cubic spline of r·f(r) in √r, which follows a core and a bare nucleus as well.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.flat import starts_of
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.periodic import Supercell


class Superposition:
    """Σ_A f_A(|r - R_A|), where atom A has `functions[kinds[A]]`, which is zero beyond `reach`."""

    def __init__(
        self,
        supercell: Supercell,
        centres: Floats,
        kinds: Indices,
        functions: Sequence[Callable[[Floats], Floats]],
        reach: float,
        knots: int = 2000,
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._images, self._reach = supercell.images(centres, reach), reach
        self._kinds, self._scale = kinds[self._images.atoms], knots / math.sqrt(reach)
        steps = np.arange(knots + 2)
        radii = np.maximum((steps / self._scale) ** 2, 1e-14)
        self._splines = [CubicSpline(steps, radii * function(radii)) for function in functions]
        self._table = np.array([spline.c.T for spline in self._splines], order="C")

    def of_one_atom(self, kind: int, radii: Floats) -> Floats:
        """One function, exactly as it enters the sum."""
        return self._splines[kind](self._scale * np.sqrt(radii)) / radii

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
            near, out = images.near(points, self._reach), np.zeros((rows, points.shape[1]))
            tables = self._table, self._scale, self._reach
            _add(
                *tables,
                near,
                self._kinds,
                images.places,
                points,
                weights[span],
                out,
                by_image.local,
            )
            return out

        return np.hstack(
            [np.empty((rows, 0)), *parallel_map(on, range(len(blocks)))]
        ), by_image.total()


@kernel
def _add(
    table: Floats,
    scale: float,
    reach: float,
    near: Indices,
    kinds: Indices,
    places: Floats,
    points: Floats,
    weights: Floats,
    out: Floats,
    by_image: Floats,
) -> None:
    """The values, or given `weights` the derivatives."""
    for image in near:
        spline, pull_x, pull_y, pull_z = table[kinds[image]], 0.0, 0.0, 0.0
        centre_x, centre_y, centre_z = places[image, 0], places[image, 1], places[image, 2]
        for p in range(points.shape[1]):
            x, y, z = points[0, p] - centre_x, points[1, p] - centre_y, points[2, p] - centre_z
            r2 = x * x + y * y + z * z + 1e-28
            if r2 >= reach * reach:
                continue
            r = math.sqrt(r2)
            u = scale * math.sqrt(r)
            knot = np.uint64(u)
            t, a, b, c = u - knot, spline[knot, 0], spline[knot, 1], spline[knot, 2]
            value = (((a * t + b) * t + c) * t + spline[knot, 3]) / r
            if len(weights):
                slope = weights[p] * (((1.5 * a * t + b) * t + 0.5 * c) * u / r - value) / r2
                out[0, p], out[1, p], out[2, p] = (
                    out[0, p] + slope * x,
                    out[1, p] + slope * y,
                    out[2, p] + slope * z,
                )
                pull_x, pull_y, pull_z = pull_x + slope * x, pull_y + slope * y, pull_z + slope * z
            else:
                out[0, p] += value
        by_image[image, 0] -= pull_x
        by_image[image, 1] -= pull_y
        by_image[image, 2] -= pull_z
