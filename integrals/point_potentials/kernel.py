"""G_a(g) += Σ_b A_ab(g) F_b(g), where A_ab(g) is the potential of the product a·b at the point g.

All sizes are logarithms. A primitive counts on a tile if the sum of its bound, the size of F_b and
the weight of G_a is positive, once the distance is taken off.

In a crystal, F and G have the rows of a whole supercell, onto which all images of an atom fold.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import advance, smallest
from integrals.compiled.tiles import TILE, Tile, TilePointer, as_tiles, local_tiles, tile_like
from integrals.point_potentials.expansion import Expansions
from integrals.point_potentials.frames import (
    PLACE_ROWS,
    POWERS,
    from_site,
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
    offsets: Floats  # [tile, axis]: the points from the left atom
    distances: Floats  # per tile: the least of their lengths


class _TileFrame(NamedTuple):
    """The frame of a pair on one tile, that tile's place in a row of tiles, and one atom."""

    rotations: Floats
    place: TilePointer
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
    place, stride = local_tiles(as_tiles(out), PLACE_ROWS), points.shape[1] // TILE
    top = left.largest.shape[1] + right.largest.shape[1] - 2
    n_atoms, n_groups = len(left.centres), len(left.degree)
    for site, a in enumerate(sites.atoms):
        cell_a = folded_cell(sites, site, 0, 0, 0)
        for tile in range(stride):
            r2 = from_site(points, tile, sites.places[site], as_tiles(work.offsets[tile]))
            work.distances[tile] = math.sqrt(smallest(r2))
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
            for tile in range(stride):
                both = cell_a * n_atoms + a, cell_b * n_atoms + b
                most = _level(products, sizes.atom_weights[tile], sizes.of_atoms[tile], *both)
                screened = (sites.screening * max(work.distances[tile] - length, 0.0)) ** 2
                if products.primitives[products.first_primitive[begin], 2] + most < screened:
                    continue
                x2, low, high = locate(
                    products.frames[pair], as_tiles(work.offsets[tile]), top, place
                )
                gap = max(low - length, -high, 0.0)
                distance = falloff(x2 + gap * gap, sites.screening)
                of_a = _TileFrame(rotations, place, tile, stride, a, cell_a)
                of_b = _TileFrame(rotations, place, tile, stride, b, cell_b)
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
                        rows = advance(as_tiles(work.potentials), count * tables.rows[degree])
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
            source = advance(as_tiles(given[spin, row]), frame.start)
            turned = as_tiles(work.vectors[spin, _F_B if which == _RIGHT else _F_A])
            turn_in(side, group, frame.rotations, frame.place, source, frame.stride, turned)
        if takes:
            _clear(side, group, as_tiles(work.vectors[spin, _G_B if which == _RIGHT else _G_A]))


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
                target = advance(as_tiles(out[spin, row]), frame.start)
                turned = as_tiles(work.vectors[spin, _G_B if which == _RIGHT else _G_A])
                turn_out(side, group, frame.rotations, frame.place, turned, target, frame.stride)


@inlined
def _level(products: PrimitivePairs, weights: Floats, sizes: Floats, a: int, b: int) -> float:
    level = weights[np.uint64(a)] + sizes[np.uint64(b)]
    return max(level, weights[np.uint64(b)] + sizes[np.uint64(a)]) if products.symmetric else level


@inlined
def _clear(side: Groups, group: int, rows: TilePointer) -> None:
    for shell in range(side.first_shell[group], side.first_shell[group + 1]):
        for row in range(side.row[shell], side.row[shell] + 2 * side.l[shell] + 1):
            rows[row] = tile_like(rows, 0.0)


@inlined
def _digest(
    products: PrimitivePairs,
    left: Groups,
    right: Groups,
    tables: Expansions,
    bundle: int,
    count: int,
    place: TilePointer,
    work: Work,
) -> None:
    """Sum the first `count` primitives to the integrals of each mode, and apply those."""
    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
    size = products.first_primitive[bundle + 1] - products.first_primitive[bundle]
    stride, at = tables.rows[left.degree[ga] + right.degree[gb]], products.first_coefficient[bundle]
    rows, powers = as_tiles(work.potentials), advance(place, POWERS)
    for s in range(left.first_shell[ga], left.first_shell[ga + 1]):
        for t in range(right.first_shell[gb], right.first_shell[gb + 1]):
            la, lb = left.l[s], right.l[t]
            a, b = left.row[s] + la, right.row[t] + lb
            mode = tables.first_mode[left.form[s] * products.right_forms + right.form[t]]
            for ma in range(la + 1):
                for mb in range(lb + 1):
                    at, cosine = _mode(products, tables, mode, at, size, count, rows, stride)
                    cosine, mode = cosine * powers[abs(ma - mb)], mode + 1
                    if ma and mb:
                        at, second = _mode(products, tables, mode, at, size, count, rows, stride)
                        second, mode = second * powers[ma + mb], mode + 1
                        _apply(products, cosine - second, a - ma, b - mb, work.vectors)
                        cosine += second
                    _apply(products, cosine, a + ma, b + mb, work.vectors)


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
def _apply(products: PrimitivePairs, integral: Tile, a: int, b: int, vectors: Floats) -> None:
    part = vectors.shape[2]
    for spin in range(len(vectors)):
        rows = advance(as_tiles(vectors), spin * 4 * part)
        rows[_G_A * part + a] += integral * rows[_F_B * part + b]
        if products.symmetric:
            rows[_G_B * part + b] += integral * rows[_F_A * part + a]
