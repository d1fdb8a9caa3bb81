"""G_a(g) += Σ_b A_ab(g) F_b(g), where A_ab(g) is the potential of the product a·b at the point g.

All sizes are logarithms. A primitive counts on a tile if the sum of its bound, the size of F_b and
the weight of G_a is positive, once the distance is taken off.

In a crystal, F and G have the rows of a whole supercell, onto which all images of an atom fold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    as_lanes,
    local_lanes,
    splat,
)
from integrals.point_potentials.expansion import Expansions
from integrals.point_potentials.frames import (
    LANES,
    PLACE_LANES,
    POWERS,
    locate,
    turn_in,
    turn_out,
)
from integrals.point_potentials.groups import Groups
from integrals.point_potentials.hermite_potentials import (
    Interaction,
    falloff,
    radial_factors,
    recur,
)
from integrals.point_potentials.primitive_pairs import PrimitivePairs
from integrals.point_potentials.sites import (
    Contraction,
    Sites,
    contract,
    folded_cell,
    tile_distance,
)

_MARGIN = 2.0  # on pR², beyond which a Gaussian counts as a point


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
    distances: Floats  # per tile: from the left atom


class _TileFrame(NamedTuple):
    """The frame of a pair on one tile, that tile's place in a row of `Lanes`, and one atom."""

    rotations: Floats
    place: LanePointer
    start: int
    stride: int
    atom: int
    cell: int


_F_B, _G_A, _F_A, _G_B = range(4)
_LEFT, _RIGHT = range(2)


@kernel
def apply_products(
    products: PrimitivePairs,
    left: Groups,
    right: Groups,
    tables: Expansions,
    interaction: Interaction,
    sites: Sites,
    points: Floats,
    sizes: Sizes,
    work: Work,
    given: Floats,
    out: Floats,
    contraction: Contraction,
) -> None:
    """Add to `out`, which like `given` has the shape (spin, function, point)."""
    place, stride = local_lanes(PLACE_LANES), points.shape[1] // WIDTH
    top = left.largest.shape[1] + right.largest.shape[1] - 2
    n_atoms, n_groups = len(left.centres), len(left.degree)
    for site, a in enumerate(sites.atoms):
        cell_a = folded_cell(sites, site, 0, 0, 0)
        for tile in range(stride // LANES if sites.screening else 0):
            work.distances[tile] = tile_distance(points, tile, sites.places, site)
        for pair in range(products.first_pair[a], products.first_pair[a + 1]):
            b, rotations, shift = (
                products.partners[pair],
                products.rotations[pair],
                products.cells[pair],
            )
            cell_b, length = (
                folded_cell(sites, site, shift[0], shift[1], shift[2]),
                products.lengths[pair],
            )
            begin, end = products.first_bundle[pair], products.first_bundle[pair + 1]
            for tile in range(stride // LANES):
                both = cell_a * n_atoms + a, cell_b * n_atoms + b
                most = _level(products, sizes.atom_weights[tile], sizes.of_atoms[tile], *both)
                screened = (sites.screening * max(work.distances[tile] - length, 0.0)) ** 2
                if products.primitives[products.first_primitive[begin], 2] + most < screened:
                    continue
                x2, low, high = locate(products, pair, sites.places[site], points, tile, top, place)
                gap = max(low - length, -high, 0.0)
                distance = falloff(x2 + gap * gap, sites.screening)
                of_a = _TileFrame(rotations, place, tile * LANES, stride, a, cell_a)
                of_b = _TileFrame(rotations, place, tile * LANES, stride, b, cell_b)
                for bundle in range(begin, end):
                    first = products.first_primitive[bundle]
                    if products.primitives[first, 2] + most < distance:
                        break
                    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
                    both = cell_a * n_groups + ga, cell_b * n_groups + gb
                    level = _level(products, sizes.weights[tile], sizes.of_groups[tile], *both)
                    degree, count = left.degree[ga] + right.degree[gb], 0
                    for k in range(first, products.first_primitive[bundle + 1]):
                        p, z = products.primitives[k, 0], products.primitives[k, 1]
                        excess = products.primitives[k, 2] + level - distance
                        if excess < 0:
                            break
                        at = count * tables.rows[degree] * LANES
                        rows = advance(as_lanes(work.potentials), at)
                        least = x2 + max(low - z, z - high, 0.0) ** 2
                        far = excess + degree + _MARGIN + sites.screening**2 * least
                        radial_factors(tables, interaction, p, z, degree, far, least, place, rows)
                        recur(tables, degree, z, place, rows)
                        count += 1
                    if count:
                        _open(left, _LEFT, ga, products.symmetric, True, of_a, given, work)
                        _open(right, _RIGHT, gb, True, products.symmetric, of_b, given, work)
                        _digest(products, left, right, tables, bundle, count, place, work)
                _close(left, _LEFT, True, of_a, work, out)
                _close(right, _RIGHT, products.symmetric, of_b, work, out)
        if contraction.factors.size:
            row = cell_a * left.first_row[-1] + left.first_row[a]
            contract(contraction, site, row, row + left.first_row[a + 1] - left.first_row[a], out)


@inlined
def _open(
    side: Groups,
    which: int,
    group: int,
    gives: bool,
    takes: bool,
    frame: _TileFrame,
    given: Floats,
    work: Work,
) -> None:
    """On a group's first use, turn its F into the frame and clear its G."""
    atom, row = frame.atom, frame.cell * side.first_row[-1] + side.first_row[frame.atom]
    if work.turned[which, group - side.first_group[atom]]:
        return
    work.turned[which, group - side.first_group[atom]] = 1
    for spin in range(len(given)):
        if gives:
            source = advance(as_lanes(given[spin, row]), frame.start)
            turned = as_lanes(work.vectors[spin, _F_B if which == _RIGHT else _F_A])
            turn_in(side, group, frame.rotations, frame.place, source, frame.stride, turned)
        if takes:
            _clear(side, group, as_lanes(work.vectors[spin, _G_B if which == _RIGHT else _G_A]))


@inlined
def _close(
    side: Groups, which: int, takes: bool, frame: _TileFrame, work: Work, out: Floats
) -> None:
    """Turn the G of an atom's open groups back, and add them to `out`."""
    atom, row = frame.atom, frame.cell * side.first_row[-1] + side.first_row[frame.atom]
    for group in range(side.first_group[atom], side.first_group[atom + 1]):
        if work.turned[which, group - side.first_group[atom]]:
            work.turned[which, group - side.first_group[atom]] = 0
            for spin in range(len(out) if takes else 0):
                target = advance(as_lanes(out[spin, row]), frame.start)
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
