"""G_a(g) += Σ_b A_ab(g) F_b(g), where A_ab(g) is the potential of the product a·b at the point g.

All sizes are logarithms. A primitive counts on a tile if the sum of its bound, the size of F_b and
the weight of G_a is positive, once the distance is taken off.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    as_lanes,
    inverse_sqrt,
    local_lanes,
    splat,
)
from integrals.compiled.special import boys
from integrals.point_potentials.expansion import ALONG, Expansions
from integrals.point_potentials.frames import (
    LANES,
    PLACE_LANES,
    POWERS,
    Z,
    locate,
    turn_in,
    turn_out,
)
from integrals.point_potentials.groups import Groups
from integrals.point_potentials.primitive_pairs import PrimitivePairs
from integrals.potential.hermite import MAX_DEGREE

_ORDERS = MAX_DEGREE + 1
_NEAREST = 0.25  # the squared distance within which a potential is taken to grow no further
_MARGIN = 2.0  # on pR², beyond which a Gaussian counts as a point


class Interaction(NamedTuple):
    """The operator (whole + attenuated · erf(ωr)) / r."""

    whole: float = 1.0
    attenuated: float = 0.0
    omega: float = 0.0


class Sizes(NamedTuple):
    """By [tile, group] and by [tile, atom]: the weights of G, and the sizes of F."""

    weights: Floats
    of_groups: Floats
    atom_weights: Floats
    of_atoms: Floats


class Work(NamedTuple):
    """Room for one pair of atoms on one tile."""

    potentials: Floats  # [primitive, row]
    vectors: Floats  # [spin, (F_b, G_a, F_a, G_b), row]
    turned: Indices  # [side, group of the atom]: whether its rows in `vectors` are in use


class _TileFrame(NamedTuple):
    """The frame of one pair of atoms on one tile, and that tile's place in a row of `Lanes`."""

    rotations: Floats
    place: LanePointer
    start: int
    stride: int


_F_B, _G_A, _F_A, _G_B = range(4)
_LEFT, _RIGHT = range(2)


@kernel
def apply_products(
    products: PrimitivePairs,
    left: Groups,
    right: Groups,
    tables: Expansions,
    interaction: Interaction,
    points: Floats,
    sizes: Sizes,
    work: Work,
    given: Floats,
    out: Floats,
) -> None:
    """Add to `out`, which like `given` has the shape (spin, function, point)."""
    place, stride = local_lanes(PLACE_LANES), points.shape[1] // WIDTH
    top = left.largest.shape[1] + right.largest.shape[1] - 2
    for pair in range(len(products.atoms)):
        a, b, rotations = products.atoms[pair, 0], products.atoms[pair, 1], products.rotations[pair]
        begin, end = products.first_bundle[pair], products.first_bundle[pair + 1]
        for tile in range(stride // LANES):
            most = _level(products, sizes.atom_weights[tile], sizes.of_atoms[tile], a, b)
            if products.primitives[products.first_primitive[begin], 2] + most < 0:
                continue
            x2, low, high = locate(products, pair, left.centres[a], points, tile, top, place)
            gap = max(low - products.lengths[pair], -high, 0.0)
            distance = 0.5 * math.log(max(x2 + gap * gap, _NEAREST))
            frame = _TileFrame(rotations, place, tile * LANES, stride)
            for bundle in range(begin, end):
                first, last = products.first_primitive[bundle], products.first_primitive[bundle + 1]
                if products.primitives[first, 2] + most < distance:
                    break
                ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
                level = _level(products, sizes.weights[tile], sizes.of_groups[tile], ga, gb)
                degree, count = left.degree[ga] + right.degree[gb], 0
                for k in range(first, last):
                    p, z = products.primitives[k, 0], products.primitives[k, 1]
                    excess = products.primitives[k, 2] + level - distance
                    if excess < 0:
                        break
                    rows = advance(as_lanes(work.potentials), count * tables.rows[degree] * LANES)
                    least, far = x2 + max(low - z, z - high, 0.0) ** 2, excess + degree + _MARGIN
                    _radial(tables, interaction, p, z, degree, far, least, place, rows)
                    _recur(tables, degree, z, place, rows)
                    count += 1
                if count:
                    _open(left, _LEFT, a, ga, products.symmetric, True, frame, given, work)
                    _open(right, _RIGHT, b, gb, True, products.symmetric, frame, given, work)
                    _digest(products, left, right, tables, bundle, count, place, work)
            _close(left, _LEFT, a, True, frame, work, out)
            _close(right, _RIGHT, b, products.symmetric, frame, work, out)


@inlined
def _open(
    side: Groups,
    which: int,
    atom: int,
    group: int,
    gives: bool,
    takes: bool,
    frame: _TileFrame,
    given: Floats,
    work: Work,
) -> None:
    """On a group's first use, turn its F into the frame and clear its G."""
    if work.turned[which, group - side.first_group[atom]]:
        return
    work.turned[which, group - side.first_group[atom]] = 1
    for spin in range(len(given)):
        if gives:
            source = advance(as_lanes(given[spin, side.first_row[atom]]), frame.start)
            turned = as_lanes(work.vectors[spin, _F_B if which == _RIGHT else _F_A])
            turn_in(side, group, frame.rotations, frame.place, source, frame.stride, turned)
        if takes:
            _clear(side, group, as_lanes(work.vectors[spin, _G_B if which == _RIGHT else _G_A]))


@inlined
def _close(
    side: Groups, which: int, atom: int, takes: bool, frame: _TileFrame, work: Work, out: Floats
) -> None:
    """Turn the G of an atom's open groups back, and add them to `out`."""
    for group in range(side.first_group[atom], side.first_group[atom + 1]):
        if work.turned[which, group - side.first_group[atom]]:
            work.turned[which, group - side.first_group[atom]] = 0
            for spin in range(len(out) if takes else 0):
                target = advance(as_lanes(out[spin, side.first_row[atom]]), frame.start)
                turned = as_lanes(work.vectors[spin, _G_B if which == _RIGHT else _G_A])
                turn_out(side, group, frame.rotations, frame.place, turned, target, frame.stride)


@inlined
def _level(products: PrimitivePairs, weights: Floats, sizes: Floats, a: int, b: int) -> float:
    level = weights[np.uint64(a)] + sizes[np.uint64(b)]
    return max(level, weights[np.uint64(b)] + sizes[np.uint64(a)]) if products.symmetric else level


@inlined
def _clear(side: Groups, group: int, rows: LanePointer) -> None:
    for shell in range(side.first_shell[group], side.first_shell[group + 1]):
        for row in range(side.row[shell], side.row[shell] + 2 * side.l[shell] + 1):
            for i in range(LANES):
                rows[row * LANES + i] = splat(0.0)


@inlined
def _radial(
    tables: Expansions,
    interaction: Interaction,
    p: float,
    z: float,
    degree: int,
    far: float,
    least: float,
    place: LanePointer,
    rows: LanePointer,
) -> None:
    """The U_k of a unit charge: 2 √(ρ/π) (2ρ)^k F_k(ρR²), or (2k-1)!! / R^(2k+1) from afar."""
    r2 = local_lanes(LANES)
    for i in range(LANES):
        r2[i] = place[POWERS + 2 * LANES + i] + (place[Z + i] - z) * (place[Z + i] - z)
    if interaction.whole == 0:
        for k in range(degree + 1):
            for i in range(LANES):
                rows[tables.radial_row[k] * LANES + i] = splat(0.0)
    elif p * least > far:
        value, step = local_lanes(LANES), local_lanes(LANES)
        for i in range(LANES):
            inverse = inverse_sqrt(r2[i])
            value[i], step[i] = interaction.whole * inverse, inverse * inverse
            rows[i] = value[i]
        for k in range(1, degree + 1):
            for i in range(LANES):
                value[i] *= (2 * k - 1) * step[i]
                rows[tables.radial_row[np.uint64(k)] * LANES + i] = value[i]
    else:
        _gaussian(tables, interaction.whole, p, degree, r2, False, rows)
    if interaction.attenuated != 0:
        rho = p * interaction.omega**2 / (p + interaction.omega**2)
        _gaussian(tables, interaction.attenuated, rho, degree, r2, True, rows)


@subroutine
def _gaussian(
    tables: Expansions,
    share: float,
    rho: float,
    degree: int,
    r2: LanePointer,
    add: bool,
    rows: LanePointer,
) -> None:
    f, front = local_lanes(_ORDERS), share * math.sqrt(4 / math.pi * rho)
    for i in range(LANES):
        boys(degree, rho * r2[i], f)
        scale = front
        for k in range(degree + 1):
            at = tables.radial_row[np.uint64(k)] * LANES + i
            rows[at] = rows[at] + scale * f[k] if add else scale * f[k]
            scale *= 2 * rho


@inlined
def _recur(
    tables: Expansions, degree: int, z: float, place: LanePointer, rows: LanePointer
) -> None:
    if degree == 0:
        return
    along = local_lanes(LANES)
    for i in range(LANES):
        along[i] = place[Z + i] - z
    for n in range(np.uint64(tables.rows[degree] - degree - 1)):
        step, factor = tables.steps[n], tables.step_factor[n]
        target, multiplied, added = (
            advance(rows, step[0] * LANES),
            advance(rows, step[2] * LANES),
            advance(rows, step[3] * LANES),
        )
        if step[1] == ALONG:
            for i in range(LANES):
                target[i] = along[i] * multiplied[i] + factor * added[i]
        else:
            for i in range(LANES):
                target[i] = place[POWERS + 2 * LANES + i] * multiplied[i] + factor * added[i]


@inlined
def _digest(
    products: PrimitivePairs,
    left: Groups,
    right: Groups,
    tables: Expansions,
    bundle: int,
    count: int,
    place: LanePointer,
    work: Work,
) -> None:
    """Sum the first `count` primitives to the integrals of each mode, and apply those."""
    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
    size = products.first_primitive[bundle + 1] - products.first_primitive[bundle]
    stride, at = (
        tables.rows[left.degree[ga] + right.degree[gb]] * LANES,
        products.first_coefficient[bundle],
    )
    rows, cosine, sine = as_lanes(work.potentials), local_lanes(LANES), local_lanes(LANES)
    for s in range(left.first_shell[ga], left.first_shell[ga + 1]):
        for t in range(right.first_shell[gb], right.first_shell[gb + 1]):
            la, lb = left.l[s], right.l[t]
            a, b = left.row[s] + la, right.row[t] + lb
            mode = tables.first_mode[left.form[s] * products.right_forms + right.form[t]]
            for ma in range(la + 1):
                for mb in range(lb + 1):
                    at = _mode(products, tables, mode, at, size, count, rows, stride, cosine)
                    for i in range(LANES):
                        cosine[i] *= place[POWERS + abs(ma - mb) * LANES + i]
                    mode += 1
                    if ma and mb:
                        at = _mode(products, tables, mode, at, size, count, rows, stride, sine)
                        for i in range(LANES):
                            second = sine[i] * place[POWERS + (ma + mb) * LANES + i]
                            cosine[i], sine[i] = cosine[i] + second, cosine[i] - second
                        _apply(products, sine, a - ma, b - mb, work.vectors)
                        mode += 1
                    _apply(products, cosine, a + ma, b + mb, work.vectors)


@inlined
def _mode(
    products: PrimitivePairs,
    tables: Expansions,
    mode: int,
    at: int,
    size: int,
    count: int,
    rows: LanePointer,
    stride: int,
    sums: LanePointer,
) -> int:
    """The sum over a mode's terms. Returns where the next one's coefficients begin."""
    for i in range(LANES):
        sums[i] = splat(0.0)
    for term in range(
        np.uint64(tables.first_term[np.uint64(mode)]),
        np.uint64(tables.first_term[np.uint64(mode + 1)]),
    ):
        row = advance(rows, tables.term_row[term] * LANES)
        for k in range(count):
            coefficient = products.coefficients[np.uint64(at + k)]
            for i in range(LANES):
                sums[i] += coefficient * row[k * stride + i]
        at += size
    return at


@inlined
def _apply(
    products: PrimitivePairs, integral: LanePointer, a: int, b: int, vectors: Floats
) -> None:
    part = vectors.shape[2] * LANES
    for spin in range(len(vectors)):
        of_a = advance(as_lanes(vectors), spin * 4 * part + a * LANES)
        of_b = advance(as_lanes(vectors), spin * 4 * part + b * LANES)
        for i in range(LANES):
            of_a[_G_A * part + i] += integral[i] * of_b[_F_B * part + i]
        if products.symmetric:
            for i in range(LANES):
                of_b[_G_B * part + i] += integral[i] * of_a[_F_A * part + i]
