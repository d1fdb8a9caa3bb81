"""From the potentials of a bundle's primitives to its integrals, which are used at once.

In the frame of a point, write the cosine and sine rows of one |m| as f = c + is. A mode M with the
integral X^M h then adds X^M h W to ½ FᵀAF, where W is Re(f_a f̄_b) for the difference of the two
|m|, and Re(f_a f_b) for their sum. The derivatives follow from that:

    by the point's Z            -X^M h(v + 1), as `expansion` differentiates by the centre
    by its X                    M X^(M-1) h - X^(M+1) h(M + 1)
    by its y                    W turns with φ
    by the atoms' distance      the coefficients change, and the primitives move along
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import advance
from integrals.compiled.tiles import Tile, TilePointer, as_tiles, local_tiles, tile_like
from integrals.point_potentials.expansion import Expansions
from integrals.point_potentials.frames import POWERS
from integrals.point_potentials.groups import Groups
from integrals.point_potentials.primitive_pairs import PrimitivePairs

F_A, F_B, G_A, G_B = range(4)
"""The parts of `Work.vectors`."""

BY_X, BY_Y, BY_Z, BY_LENGTH = range(4)
"""The rows of the derivatives of ½ FᵀAF."""


class Work(NamedTuple):
    """Room for one pair of atoms on one tile."""

    potentials: Floats  # [primitive, row]
    factors: Floats  # the same: what multiplies each in the energy
    vectors: Floats  # [spin, part, row]
    turned: Indices  # [atom of the pair, its group]: whether the rows in `vectors` are in use
    offsets: Floats  # [tile, axis]: the points from the first atom
    distances: Floats  # per tile: the least of their lengths


@inlined
def digest(
    products: PrimitivePairs,
    groups: Groups,
    tables: Expansions,
    bundle: int,
    count: int,
    place: TilePointer,
    work: Work,
) -> None:
    """Sum the first `count` primitives to the integrals of each mode, and apply those."""
    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
    size = products.first_primitive[bundle + 1] - products.first_primitive[bundle]
    stride, at = (
        tables.rows[groups.degree[ga] + groups.degree[gb]],
        products.first_coefficient[bundle],
    )
    rows, powers = as_tiles(work.potentials), advance(place, POWERS)
    for s in range(groups.first_shell[ga], groups.first_shell[ga + 1]):
        for t in range(groups.first_shell[gb], groups.first_shell[gb + 1]):
            la, lb = groups.l[s], groups.l[t]
            a, b, mode = (
                groups.row[s] + la,
                groups.row[t] + lb,
                tables.first_mode[la * tables.levels + lb],
            )
            for ma in range(la + 1):
                for mb in range(lb + 1):
                    at, cosine = _mode(products, tables, mode, at, size, count, rows, stride)
                    cosine, mode = cosine * powers[abs(ma - mb)], mode + 1
                    if ma and mb:
                        at, second = _mode(products, tables, mode, at, size, count, rows, stride)
                        second, mode = second * powers[ma + mb], mode + 1
                        _apply(cosine - second, a - ma, b - mb, work.vectors)
                        cosine += second
                    _apply(cosine, a + ma, b + mb, work.vectors)


@inlined
def _mode(
    products: PrimitivePairs,
    tables: Expansions,
    mode: int,
    at: int,
    size: int,
    count: int,
    rows: TilePointer,
    stride: int,
) -> tuple[int, Tile]:
    """Where the next mode's coefficients begin, and the sum over this one's terms."""
    sums, first = tile_like(rows, 0.0), tables.first_term
    for term in range(np.uint64(first[np.uint64(mode)]), np.uint64(first[np.uint64(mode + 1)])):
        row = advance(rows, tables.term_row[term])
        sums += products.coefficients[np.uint64(at)] * row[0]
        for k in range(1, count):
            sums += products.coefficients[np.uint64(at + k)] * row[k * stride]
        at += size
    return at, sums


@inlined
def _apply(integral: Tile, a: int, b: int, vectors: Floats) -> None:
    part = vectors.shape[2]
    for spin in range(len(vectors)):
        rows = advance(as_tiles(vectors), spin * 4 * part)
        rows[G_A * part + a] += integral * rows[F_B * part + b]
        rows[G_B * part + b] += integral * rows[F_A * part + a]


@inlined
def digest_with_slopes(
    products: PrimitivePairs,
    groups: Groups,
    tables: Expansions,
    by_length: Floats,
    bundle: int,
    count: int,
    length: float,
    place: TilePointer,
    work: Work,
    slopes: TilePointer,
) -> None:
    """The same, and add to the `slopes`. `by_length` holds the derivatives of the coefficients."""
    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
    first, degree = products.first_primitive[bundle], groups.degree[ga] + groups.degree[gb]
    size, stride = products.first_primitive[bundle + 1] - first, tables.rows[degree + 1]
    rows, factors, powers = (
        as_tiles(work.potentials),
        as_tiles(work.factors),
        advance(place, POWERS),
    )
    at, zero, pairs = products.first_coefficient[bundle], tile_like(rows, 0.0), local_tiles(rows, 4)
    integrals = local_tiles(rows, 2)
    for k in range(count):
        for n in range(np.uint64(tables.used[degree])):
            factors[k * stride + tables.raised[n, 0]] = zero
    for s in range(groups.first_shell[ga], groups.first_shell[ga + 1]):
        for t in range(groups.first_shell[gb], groups.first_shell[gb + 1]):
            la, lb = groups.l[s], groups.l[t]
            a, b, mode = (
                groups.row[s] + la,
                groups.row[t] + lb,
                tables.first_mode[la * tables.levels + lb],
            )
            for ma in range(la + 1):
                for mb in range(lb + 1):
                    _multiply(work.vectors, a, ma, b, mb, pairs)
                    for is_sum in range(2 if ma and mb else 1):
                        m = ma + mb if is_sum else ma - mb
                        factor, h, change = pairs[2 * is_sum] * powers[abs(m)], zero, zero
                        for term in range(tables.first_term[mode], tables.first_term[mode + 1]):
                            row = np.int64(tables.term_row[np.uint64(term)])
                            for k in range(count):
                                coefficient = products.coefficients[np.uint64(at + k)]
                                h += coefficient * rows[k * stride + row]
                                change += by_length[np.uint64(at + k)] * rows[k * stride + row]
                                factors[k * stride + row] += coefficient * factor
                            at += size
                        slopes[BY_LENGTH] += factor * change
                        integrals[is_sum], mode = h * powers[abs(m)], mode + 1
                        if m:
                            h *= powers[abs(m) - 1]
                            slopes[BY_X] += abs(m) * h * pairs[2 * is_sum]
                            slopes[BY_Y] += m * h * pairs[2 * is_sum + 1]
                    if ma and mb:
                        _apply(integrals[0] - integrals[1], a - ma, b - mb, work.vectors)
                        integrals[0] += integrals[1]
                    _apply(integrals[0], a + ma, b + mb, work.vectors)
    for k in range(count):
        along = across = zero
        for n in range(np.uint64(tables.used[degree])):
            factor = factors[k * stride + tables.raised[n, 0]]
            along += factor * rows[k * stride + tables.raised[n, 1]]
            across += factor * rows[k * stride + tables.raised[n, 2]]
        slopes[BY_X] -= powers[1] * across
        slopes[BY_Z] -= along
        slopes[BY_LENGTH] += products.primitives[first + k, 1] / (length or 1.0) * along


@inlined
def _multiply(vectors: Floats, a: int, ma: int, b: int, mb: int, out: TilePointer) -> None:
    """The real and imaginary parts of f_a f̄_b, and then those of f_a f_b, summed over the spins."""
    part = vectors.shape[2]
    out[0] = out[1] = out[2] = out[3] = tile_like(out, 0.0)
    for spin in range(len(vectors)):
        left = advance(as_tiles(vectors), (spin * 4 + F_A) * part + a)
        right = advance(as_tiles(vectors), (spin * 4 + F_B) * part + b)
        if ma and mb:
            out[0] += left[ma] * right[mb] + left[-ma] * right[-mb]
            out[2] += left[ma] * right[mb] - left[-ma] * right[-mb]
            out[1] += left[-ma] * right[mb] - left[ma] * right[-mb]
            out[3] += left[-ma] * right[mb] + left[ma] * right[-mb]
        else:
            out[0] += left[ma] * right[mb]
            if ma:
                out[1] += left[-ma] * right[0]
            elif mb:
                out[1] -= left[0] * right[-mb]


@subroutine
def add_torque(l: int, f: TilePointer, g: TilePointer, out: TilePointer) -> None:
    """How F·G changes as a shell's F turns about y, and about -x. The pointers are to m = 0."""
    for m in range(l):
        ladder = ((l - m) * (l + m + 1) / (4 if m else 2)) ** 0.5
        about_y = f[m] * g[m + 1] - f[m + 1] * g[m]
        about_x = f[m] * g[-m - 1] - f[-m - 1] * g[m]
        if m:
            about_y += f[-m] * g[-m - 1] - f[-m - 1] * g[-m]
            about_x += f[m + 1] * g[-m] - f[-m] * g[m + 1]
        out[0] += ladder * about_y
        out[1] += ladder * about_x
