"""A tile of points in the frame of a pair of atoms, and turning vectors into that frame and back.

A *row* holds one number for each point of a tile, in `LANES` consecutive `Lanes`. The loops over
those have a fixed length, so the compiler unrolls them and keeps their sums in registers.
"""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    as_lanes,
    inverse_sqrt,
    local_lanes,
    splat,
    where_less,
)
from integrals.point_potentials.groups import Groups
from integrals.point_potentials.primitive_pairs import FIRST_ROTATION, PrimitivePairs
from integrals.points import smallest
from integrals.potential.hermite import MAX_DEGREE
from integrals.shells import MAX_L

LANES = 4
TILE = LANES * WIDTH
"""The points that are treated at once, and screened together."""

# The rows of a tile's place: z, the powers of its distance X from the axis, cos(mφ) and sin(mφ).
Z, POWERS = 0, LANES
COSINES = POWERS + LANES * (MAX_DEGREE + 1)
SINES = COSINES + LANES * (MAX_L + 1)
PLACE_LANES = SINES + LANES * (MAX_L + 1)

_ON_AXIS = 1e-30  # a squared distance below which any φ will do


@inlined
def locate(
    products: PrimitivePairs,
    pair: int,
    origin: Floats,
    points: Floats,
    tile: int,
    top: int,
    place: LanePointer,
) -> tuple[float, float, float]:
    """Fill in `place` for degrees up to `top`. Returns the least X², and the range of z."""
    data, count, frame = as_lanes(points), points.shape[1] // WIDTH, products.frames[pair]
    least, low, high = splat(math.inf), splat(math.inf), splat(math.inf)
    for i in range(LANES):
        at = tile * LANES + i
        u, v, w = (
            data[at] - origin[0],
            data[count + at] - origin[1],
            data[2 * count + at] - origin[2],
        )
        x = frame[0, 0] * u + frame[0, 1] * v + frame[0, 2] * w
        y = frame[1, 0] * u + frame[1, 1] * v + frame[1, 2] * w
        z = frame[2, 0] * u + frame[2, 1] * v + frame[2, 2] * w
        x = where_less(x * x + y * y, _ON_AXIS, 1e-15, x)
        x2 = x * x + y * y
        inverse = inverse_sqrt(x2)
        place[Z + i], place[POWERS + i] = z, splat(1.0)
        place[POWERS + LANES + i], place[POWERS + 2 * LANES + i] = x2 * inverse, x2
        place[COSINES + LANES + i], place[SINES + LANES + i] = x * inverse, y * inverse
        least, low = where_less(x2, least, x2, least), where_less(z, low, z, low)
        high = where_less(0.0 - z, high, 0.0 - z, high)
    for m in range(3, top + 1):
        for i in range(POWERS, POWERS + LANES):
            place[i + m * LANES] = place[i + (m - 1) * LANES] * place[i + LANES]
    cosines, sines = advance(place, COSINES), advance(place, SINES)
    for m in range(2, min(top, MAX_L) + 1):
        for i in range(LANES):
            c, s = cosines[(m - 1) * LANES + i], sines[(m - 1) * LANES + i]
            cosines[m * LANES + i] = c * cosines[LANES + i] - s * sines[LANES + i]
            sines[m * LANES + i] = s * cosines[LANES + i] + c * sines[LANES + i]
    return smallest(least), smallest(low), -smallest(high)


@subroutine
def turn_in(
    side: Groups,
    group: int,
    rotations: Floats,
    place: LanePointer,
    source: LanePointer,
    stride: int,
    target: LanePointer,
) -> None:
    """Set a group's rows in the frame, by m from -l up, from its atom's rows in space."""
    sums = local_lanes(LANES)
    for shell in range(side.first_shell[group], side.first_shell[group + 1]):
        l, row = side.l[shell], side.row[shell]
        shell_rows = advance(target, row * LANES)
        for m in range(2 * l + 1):
            first = FIRST_ROTATION[l] + m * (2 * l + 1)
            _combine(rotations, first, 1, advance(source, row * stride), stride, 2 * l + 1, sums)
            for i in range(LANES):
                shell_rows[m * LANES + i] = sums[i]
        _about_axis(l, place, 1.0, shell_rows)


@subroutine
def turn_out(
    side: Groups,
    group: int,
    rotations: Floats,
    place: LanePointer,
    source: LanePointer,
    target: LanePointer,
    stride: int,
) -> None:
    """The transpose: add a group's rows in the frame to those in space. It spoils the former."""
    sums = local_lanes(LANES)
    for shell in range(side.first_shell[group], side.first_shell[group + 1]):
        l, row = side.l[shell], side.row[shell]
        shell_rows = advance(source, row * LANES)
        _about_axis(l, place, -1.0, shell_rows)
        for m in range(2 * l + 1):
            _combine(
                rotations, FIRST_ROTATION[l] + m, 2 * l + 1, shell_rows, LANES, 2 * l + 1, sums
            )
            for i in range(LANES):
                target[(row + m) * stride + i] += sums[i]


@inlined
def _combine(
    factors: Floats,
    first: int,
    step: int,
    rows: LanePointer,
    stride: int,
    count: int,
    sums: LanePointer,
) -> None:
    for i in range(LANES):
        sums[i] = factors[np.uint64(first)] * rows[i]
    for k in range(1, count):
        for i in range(LANES):
            sums[i] += factors[np.uint64(first + k * step)] * rows[k * stride + i]


@inlined
def _about_axis(l: int, place: LanePointer, sense: float, rows: LanePointer) -> None:
    for m in range(1, l + 1):
        for i in range(LANES):
            c, s = place[COSINES + m * LANES + i], sense * place[SINES + m * LANES + i]
            even, odd = rows[(l + m) * LANES + i], rows[(l - m) * LANES + i]
            rows[(l + m) * LANES + i], rows[(l - m) * LANES + i] = (
                c * even + s * odd,
                c * odd - s * even,
            )
