"""A tile of points in the frame of a pair of atoms, and turning vectors into that frame and back.

A *row* holds one number for each point of a tile.
"""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import advance, inverse_sqrt, smallest, where_less
from integrals.compiled.tiles import TILE, Tile, TilePointer, as_tiles, tile_like
from integrals.point_potentials.primitive_pairs import FIRST_ROTATION
from integrals.potential.hermite import MAX_DEGREE
from integrals.shells import MAX_L

# The rows of a tile's place: z, the powers of its distance X from the axis, cos(mφ) and sin(mφ).
Z, POWERS = 0, 1
COSINES = POWERS + MAX_DEGREE + 1
SINES = COSINES + MAX_L + 1
PLACE_ROWS = SINES + MAX_L + 1

_ON_AXIS = 1e-30  # a squared distance below which any φ will do


@inlined
def from_site(points: Floats, tile: int, site: Floats, out: TilePointer) -> Tile:
    """Set three rows to the vectors from a site to the points. Returns their squares."""
    for axis in range(3):
        out[axis] = tile_like(
            out, as_tiles(points)[axis * points.shape[1] // TILE + tile] - site[axis]
        )
    return out[0] * out[0] + out[1] * out[1] + out[2] * out[2]


@inlined
def locate(
    frame: Floats, r: TilePointer, top: int, place: TilePointer
) -> tuple[float, float, float]:
    """Fill in `place` for shells up to l = `top`. Returns the least X², and the range of z."""
    x = frame[0, 0] * r[0] + frame[0, 1] * r[1] + frame[0, 2] * r[2]
    y = frame[1, 0] * r[0] + frame[1, 1] * r[1] + frame[1, 2] * r[2]
    z = frame[2, 0] * r[0] + frame[2, 1] * r[1] + frame[2, 2] * r[2]
    x = where_less(x * x + y * y, _ON_AXIS, 1e-15, x)
    x2 = x * x + y * y
    inverse = inverse_sqrt(x2)
    place[Z], place[POWERS] = z, tile_like(place, 1.0)
    place[POWERS + 1], place[POWERS + 2] = x2 * inverse, x2
    cosines, sines = advance(place, COSINES), advance(place, SINES)
    cosines[1], sines[1] = x * inverse, y * inverse
    for m in range(POWERS + 3, POWERS + 2 * top + 1):
        place[m] = place[m - 1] * place[POWERS + 1]
    for m in range(2, top + 1):
        c, s = cosines[m - 1], sines[m - 1]
        cosines[m], sines[m] = c * cosines[1] - s * sines[1], s * cosines[1] + c * sines[1]
    return smallest(x2), smallest(z), -smallest(0.0 - z)


@subroutine
def turn_in(
    l: int,
    rotations: Floats,
    place: TilePointer,
    source: TilePointer,
    stride: int,
    target: TilePointer,
) -> None:
    """Set a shell's rows in the frame, by m from -l up, from its rows in space."""
    size = 2 * l + 1
    for m in range(size):
        target[m] = _combined(rotations, FIRST_ROTATION[l] + m * size, 1, source, stride, size)
    _about_axis(l, place, 1, advance(target, l))


@subroutine
def turn_out(
    l: int,
    rotations: Floats,
    place: TilePointer,
    source: TilePointer,
    target: TilePointer,
    stride: int,
) -> None:
    """The transpose: add a shell's rows in the frame to those in space. It spoils the former."""
    size = 2 * l + 1
    _about_axis(l, place, -1, advance(source, l))
    for m in range(size):
        target[m * stride] += _combined(rotations, FIRST_ROTATION[l] + m, size, source, 1, size)


@inlined
def _combined(
    factors: Floats, first: int, step: int, rows: TilePointer, stride: int, count: int
) -> Tile:
    result = factors[np.uint64(first)] * rows[0]
    for k in range(1, count):
        result += factors[np.uint64(first + k * step)] * rows[k * stride]
    return result


@inlined
def _about_axis(l: int, place: TilePointer, sense: int, middle: TilePointer) -> None:
    for m in range(1, l + 1):
        c, s, even, odd = place[COSINES + m], place[SINES + m], middle[m], middle[-m]
        if sense > 0:
            middle[m], middle[-m] = c * even + s * odd, c * odd - s * even
        else:
            middle[m], middle[-m] = c * even - s * odd, c * odd + s * even
