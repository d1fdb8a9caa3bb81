"""The kernel: eight triples of atoms share the lanes."""

from __future__ import annotations

import math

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
    local_lanes,
    splat,
    with_lane,
)
from integrals.compiled.special import exp_minus
from integrals.shg.pairs import scatter
from integrals.triple_overlaps.plans import MIRRORED_ROWS, Plan

_SCREENING = 50.0  # on the exponent; powers of the distance need two more for each unit of l


@kernel
def overlaps(
    plan: Plan,
    centres: tuple[Floats, Floats, Floats],
    offsets: tuple[Indices, Indices, Indices],
    atoms: Indices,
    moving: int,
    axis: int,
    twin: int,
    work: Floats,
    places: Indices,
    out: Floats,
) -> None:
    """Write the blocks of the (3, n) `atoms` to the flat `out`.

    Unless `moving` is -1, they are differentiated along `axis` by the centre of that factor. Unless
    `twin` is -1, that factor is the same as the next, and each block is mirrored.
    """
    (a, b, c), r = plan.shells, local_lanes(9)
    table, tile = as_lanes(work), advance(as_lanes(work), plan.table_size)
    n_b, n_c, width, depth = offsets[1][-1], offsets[2][-1], c.first_function[-1], plan.depth
    for start in range(0, atoms.shape[1], WIDTH):
        _locate(centres, offsets, atoms, start, twin, r, places)
        for s in range(len(a.l)):
            first = 0  # the tile holds the functions of b from this one on
            for t in range(len(b.l)):
                origin, rows = (
                    advance(tile, -first * width * depth),
                    b.first_function[t + 1] - first,
                )
                for n in range((b.first_function[t] - first) * width * depth, rows * width * depth):
                    tile[n] = splat(0.0)
                for u in range(len(c.l)):
                    _contract(plan, s, t, u, r, moving, axis, table, origin)
                if twin == 1 and rows < MIRRORED_ROWS and t + 1 < len(b.l):
                    continue
                for f in range(a.first_function[s], a.first_function[s + 1]):
                    of_function, corner = advance(tile, plan.distinct[f]), f * n_b * n_c
                    for j in range(rows):
                        line, shift = (
                            advance(of_function, j * width * depth),
                            corner + (first + j) * n_c,
                        )
                        scatter(line, depth, width, 1.0, out, places[0], shift)
                        if twin == 0:
                            shift = ((first + j) * n_b + f) * n_c
                            scatter(line, depth, width, 1.0, out, places[1], shift)
                    for k in range(width if twin == 1 else 0):
                        line, shift = advance(of_function, k * depth), corner + k * n_c + first
                        scatter(line, width * depth, rows, 1.0, out, places[1], shift)
                first += rows


@inlined
def _locate(
    centres: tuple[Floats, Floats, Floats],
    offsets: tuple[Indices, Indices, Indices],
    atoms: Indices,
    start: int,
    twin: int,
    r: LanePointer,
    places: Indices,
) -> None:
    """The nine coordinates, the corner and the mirrored one. Spare lanes repeat the last triple."""
    for n in range(WIDTH):
        triple = atoms[:, min(start + n, atoms.shape[1] - 1)]
        for coordinate in range(9):
            r[coordinate] = with_lane(
                r[coordinate], n, centres[coordinate // 3][triple[coordinate // 3], coordinate % 3]
            )
        i, j, k = offsets[0][triple[0]], offsets[1][triple[1]], offsets[2][triple[2]]
        places[0, n] = (i * offsets[1][-1] + j) * offsets[2][-1] + k
        i, j, k = (i, k, j) if twin else (j, i, k)
        places[1, n] = (i * offsets[1][-1] + j) * offsets[2][-1] + k


@inlined
def _contract(
    plan: Plan,
    s: int,
    t: int,
    u: int,
    r: LanePointer,
    moving: int,
    axis: int,
    table: LanePointer,
    tile: LanePointer,
) -> None:
    """Add the primitives of three shells to the tile. The decay grows with each exponent."""
    a, b, c = plan.shells
    counts = a.l[s] + 1 + (moving == 0), b.l[t] + 1 + (moving == 1), c.l[u] + 1 + (moving == 2)
    cutoff = _SCREENING + 2 * (a.l[s] + b.l[t] + c.l[u])
    ab, ac, bc = _squared(r, 0, 3), _squared(r, 0, 6), _squared(r, 3, 6)
    for i in range(np.uint64(a.first_term[s]), np.uint64(a.first_term[s + 1])):
        for j in range(np.uint64(b.first_term[t]), np.uint64(b.first_term[t + 1])):
            is_lost = True
            for k in range(np.uint64(c.first_term[u]), np.uint64(c.first_term[u + 1])):
                alpha, beta, gamma = exponents = a.exponent[i], b.exponent[j], c.exponent[k]
                inverse = 1 / (alpha + beta + gamma)
                decay = (alpha * beta * ab + alpha * gamma * ac + beta * gamma * bc) * inverse
                if not any_less(decay, cutoff):
                    break
                is_lost, volume = False, math.pi * inverse * math.sqrt(math.pi * inverse)
                _recur(exponents, inverse, r, counts, plan.strides, table)
                if moving >= 0:
                    of_axis = advance(table, axis)
                    _differentiate(exponents[moving], counts, plan.strides, moving, of_axis)
                scale = (a.weight[i] * b.weight[j] * c.weight[k] * volume) * exp_minus(decay)
                _add_products(plan, s, t * len(c.l) + u, scale, table, tile)
            if is_lost:
                break


@inlined
def _squared(r: LanePointer, first: int, second: int) -> Lanes:
    x, y, z = r[first] - r[second], r[first + 1] - r[second + 1], r[first + 2] - r[second + 2]
    return x * x + y * y + z * z


@inlined
def _recur(
    exponents: tuple[float, float, float],
    inverse: float,
    r: LanePointer,
    counts: tuple[int, int, int],
    strides: tuple[int, int, int],
    table: LanePointer,
) -> None:
    """table[i, j, k, axis] = the mean of x_a^i x_b^j x_c^k under exp(-p x_p²)."""
    arms, half = local_lanes(9), 0.5 * inverse
    for axis in range(3):
        to_b, to_c = r[3 + axis] - r[axis], r[6 + axis] - r[axis]
        arms[axis] = arm = (exponents[1] * inverse) * to_b + (exponents[2] * inverse) * to_c
        arms[3 + axis], arms[6 + axis], table[axis] = arm - to_b, arm - to_c, splat(1.0)
    for i in range(counts[0]):
        for j in range(counts[1]):
            for k in range(0 if i + j else 1, counts[2]):
                entry = advance(table, i * strides[0] + j * strides[1] + 3 * k)
                arm = advance(arms, 6 if k else 3 if j else 0)
                lower = advance(entry, -3 if k else -strides[1] if j else -strides[0])
                sums = arm[0] * lower[0], arm[1] * lower[1], arm[2] * lower[2]
                sums = _with_lowered(sums, k - 1, half, advance(lower, -3))
                sums = _with_lowered(sums, j - (k == 0), half, advance(lower, -strides[1]))
                sums = _with_lowered(sums, i - (j + k == 0), half, advance(lower, -strides[0]))
                entry[0], entry[1], entry[2] = sums


@inlined
def _with_lowered(
    sums: tuple[Lanes, Lanes, Lanes], power: int, half: float, below: LanePointer
) -> tuple[Lanes, Lanes, Lanes]:
    if power <= 0:
        return sums
    factor = power * half
    return sums[0] + factor * below[0], sums[1] + factor * below[1], sums[2] + factor * below[2]


@subroutine
def _differentiate(
    exponent: float,
    counts: tuple[int, int, int],
    strides: tuple[int, int, int],
    moving: int,
    table: LanePointer,
) -> None:
    """By its centre, x^n exp(-αx²) has the derivative (2α x^(n+1) - n x^(n-1)) exp(-αx²)."""
    step, second, third = strides[moving], (moving + 1) % 3, (moving + 2) % 3
    for i in range(counts[second]):
        for j in range(counts[third]):
            here, below = i * strides[second] + j * strides[third], splat(0.0)
            for n in range(counts[moving] - 1):
                below, table[here] = table[here], 2 * exponent * table[here + step] - n * below
                here += step


@inlined
def _add_products(
    plan: Plan, s: int, pair: int, scale: Lanes, table: LanePointer, tile: LanePointer
) -> None:
    outer, inner = plan.outer, plan.inner
    begin, end = np.uint64(inner.first[pair]), np.uint64(inner.first[pair + 1])
    for f in range(np.uint64(outer.first[s]), np.uint64(outer.first[s + 1])):
        x, y = advance(table, outer.places[f, 0]), advance(table, outer.places[f, 1])
        z, out = advance(table, outer.places[f, 2]), advance(tile, outer.places[f, 3])
        weight = outer.weight[f] * scale
        for n in range(begin, end):
            at = inner.places[n]
            out[at[3]] += (inner.weight[n] * weight * x[at[0]]) * (y[at[1]] * z[at[2]])
