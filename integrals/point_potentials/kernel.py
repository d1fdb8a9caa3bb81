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
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import advance, smallest, total
from integrals.compiled.tiles import TILE, TilePointer, as_tiles, local_tiles, tile_like
from integrals.point_potentials.digest import (
    BY_LENGTH,
    BY_X,
    BY_Y,
    BY_Z,
    F_A,
    G_A,
    Work,
    add_torque,
    digest,
    digest_with_slopes,
)
from integrals.point_potentials.expansion import Expansions
from integrals.point_potentials.frames import (
    COSINES,
    PLACE_ROWS,
    POWERS,
    SINES,
    Z,
    from_site,
    locate,
    turn_in,
    turn_out,
)
from integrals.point_potentials.groups import Groups
from integrals.point_potentials.hermite_potentials import (
    CoulombOperator,
    falloff,
    radial_factors,
    recur,
)
from integrals.point_potentials.primitive_pairs import PrimitivePairs

_MARGIN = 2.0  # on pR², beyond which a Gaussian counts as a point
_TORQUE, _SLOPE_ROWS = 4, 6  # its two rows follow the derivatives of `digest`


class AtomImages(NamedTuple):
    """The images of the atoms whose products are applied. A molecule has each atom once."""

    atoms: Indices
    cells: Indices
    places: Floats
    mesh: Indices
    screening: float  # all potentials fall at least as fast as erfc(screening · R) / R


class Sizes(NamedTuple):
    """By [tile, group] and by [tile, atom]: the weights of G, and the sizes of F."""

    weights: Floats
    of_groups: Floats
    atom_weights: Floats
    of_atoms: Floats


class Slopes(NamedTuple):
    """If there are `volumes`, the derivatives of ½ Σ volume · FᵀAF at fixed F are added up here."""

    by_length: Floats  # the derivatives of the products' coefficients
    volumes: Floats
    by_point: Floats  # [axis, point]
    by_site: Floats  # [site, axis], with all its partners moving along
    by_bond: Floats  # [pair, axis]


class _End(NamedTuple):
    """One atom of a pair, with the pair's frame on one tile."""

    which: int  # 0 or 1
    atom: int
    first: int  # the tile of its first function, in F and G
    stride: int
    rotations: Floats
    place: TilePointer


@kernel
def apply_products(
    products: PrimitivePairs,
    groups: Groups,
    tables: Expansions,
    interaction: CoulombOperator,
    sites: AtomImages,
    points: Floats,
    sizes: Sizes,
    work: Work,
    given: Floats,
    out: Floats,
    slopes: Slopes,
) -> None:
    """Add to `out`, which like `given` has the shape (spin, function, point)."""
    place, stride = local_tiles(as_tiles(out), PLACE_ROWS), points.shape[1] // TILE
    found, deriv = local_tiles(place, _SLOPE_ROWS), int(len(slopes.volumes) > 0)
    n_atoms, n_groups, n_rows = len(groups.centres), len(groups.degree), groups.first_row[-1]
    for site, a in enumerate(sites.atoms):
        cell_a = _folded_cell(sites, site, 0, 0, 0)
        for tile in range(stride):
            r2 = from_site(points, tile, sites.places[site], as_tiles(work.offsets[tile]))
            work.distances[tile] = math.sqrt(smallest(r2))
        for pair in range(products.first_pair[a], products.first_pair[a + 1]):
            b, shift, length = products.partners[pair], products.cells[pair], products.lengths[pair]
            cell_b, rotations = (
                _folded_cell(sites, site, shift[0], shift[1], shift[2]),
                products.rotations[pair],
            )
            begin, end = products.first_bundle[pair], products.first_bundle[pair + 1]
            row_a, row_b = (
                cell_a * n_rows + groups.first_row[a],
                cell_b * n_rows + groups.first_row[b],
            )
            for tile in range(stride):
                both = cell_a * n_atoms + a, cell_b * n_atoms + b
                most = _level(sizes.atom_weights[tile], sizes.of_atoms[tile], *both)
                screened = (sites.screening * max(work.distances[tile] - length, 0.0)) ** 2
                if products.primitives[products.first_primitive[begin], 2] + most < screened:
                    continue
                offsets = as_tiles(work.offsets[tile])
                x2, low, high = locate(products.frames[pair], offsets, tables.levels - 1, place)
                gap = max(low - length, -high, 0.0)
                distance = falloff(x2 + gap * gap, sites.screening)
                of_a = _End(0, a, row_a * stride + tile, stride, rotations, place)
                of_b = _End(1, b, row_b * stride + tile, stride, rotations, place)
                for row in range(_SLOPE_ROWS * deriv):
                    found[row] = tile_like(found, 0.0)
                for bundle in range(begin, end):
                    first = products.first_primitive[bundle]
                    if products.primitives[first, 2] + most < distance:
                        break
                    ga, gb = products.groups[bundle, 0], products.groups[bundle, 1]
                    both = cell_a * n_groups + ga, cell_b * n_groups + gb
                    level = _level(sizes.weights[tile], sizes.of_groups[tile], *both)
                    degree, count = groups.degree[ga] + groups.degree[gb] + deriv, 0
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
                    if count == 0:
                        continue
                    _open(groups, ga, of_a, given, work)
                    _open(groups, gb, of_b, given, work)
                    if deriv:
                        digest_with_slopes(
                            products,
                            groups,
                            tables,
                            slopes.by_length,
                            bundle,
                            count,
                            length,
                            place,
                            work,
                            found,
                        )
                    else:
                        digest(products, groups, tables, bundle, count, place, work)
                _close(groups, of_a, work, out, deriv > 0 and length > 0, found)
                _close(groups, of_b, work, out, deriv > 0 and length > 0, found)
                if deriv:
                    _add_slopes(
                        slopes, site, pair, tile, products.frames[pair], length, place, found
                    )


@inlined
def _folded_cell(sites: AtomImages, site: int, i: int, j: int, k: int) -> int:
    """The cell of the supercell that lies this translation away from a site."""
    cell, mesh = sites.cells[site], sites.mesh
    plane = (cell[0] + i) % mesh[0] * mesh[1] + (cell[1] + j) % mesh[1]
    return plane * mesh[2] + (cell[2] + k) % mesh[2]


@inlined
def _level(weights: Floats, sizes: Floats, a: int, b: int) -> float:
    i, j = np.uint64(a), np.uint64(b)
    return max(weights[i] + sizes[j], weights[j] + sizes[i])


@inlined
def _open(groups: Groups, group: int, end: _End, given: Floats, work: Work) -> None:
    """On a group's first use, turn its F into the frame and clear its G."""
    if work.turned[end.which, group - groups.first_group[end.atom]]:
        return
    work.turned[end.which, group - groups.first_group[end.atom]] = 1
    for shell in range(groups.first_shell[group], groups.first_shell[group + 1]):
        l, row = groups.l[shell], groups.row[shell]
        for spin in range(len(given)):
            source = advance(as_tiles(given[spin]), end.first + row * end.stride)
            f = as_tiles(work.vectors[spin, F_A + end.which, row])
            g = as_tiles(work.vectors[spin, G_A + end.which, row])
            turn_in(l, end.rotations, end.place, source, end.stride, f)
            for m in range(2 * l + 1):
                g[m] = tile_like(g, 0.0)


@inlined
def _close(
    groups: Groups, end: _End, work: Work, out: Floats, with_torque: bool, found: TilePointer
) -> None:
    """Turn the G of an atom's open groups back, and add them to `out`."""
    first = groups.first_group[end.atom]
    for group in range(first, groups.first_group[end.atom + 1]):
        if not work.turned[end.which, group - first]:
            continue
        work.turned[end.which, group - first] = 0
        for shell in range(groups.first_shell[group], groups.first_shell[group + 1]):
            l, row = groups.l[shell], groups.row[shell]
            for spin in range(len(out)):
                g = as_tiles(work.vectors[spin, G_A + end.which, row])
                if with_torque:
                    f = as_tiles(work.vectors[spin, F_A + end.which, row + l])
                    add_torque(l, f, advance(g, l), advance(found, _TORQUE))
                target = advance(as_tiles(out[spin]), end.first + row * end.stride)
                turn_out(l, end.rotations, end.place, g, target, end.stride)


@subroutine
def _add_slopes(
    slopes: Slopes,
    site: int,
    pair: int,
    tile: int,
    frame: Floats,
    length: float,
    place: TilePointer,
    found: TilePointer,
) -> None:
    """Turning the pair, the point and F together changes nothing, which gives the pull sideways."""
    volumes, c, s = as_tiles(slopes.volumes), place[COSINES + 1], place[SINES + 1]
    weights, x, y, z = tile_like(place, volumes[tile]), found[BY_X], found[BY_Y], found[BY_Z]
    u, v = c * x - s * y, s * x + c * y
    for axis in range(3):
        slope = weights * (frame[0, axis] * u + frame[1, axis] * v + frame[2, axis] * z)
        slope = tile_like(volumes, slope)  # in double precision, the forces then add up to zero
        as_tiles(slopes.by_point[axis])[tile] += slope
        slopes.by_site[site, axis] -= total(slope)
    if length:
        x, y = (
            place[POWERS + 1] * z - place[Z] * x - found[_TORQUE],
            place[Z] * y + found[_TORQUE + 1],
        )
        pull = total(weights * (c * x + s * y)), total(weights * (s * x - c * y))
        along = total(weights * found[BY_LENGTH])
        for axis in range(3):
            sideways = (frame[0, axis] * pull[0] + frame[1, axis] * pull[1]) / length
            slopes.by_bond[pair, axis] += sideways + frame[2, axis] * along
