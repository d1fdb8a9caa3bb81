"""The images of the atoms around a block of points, and the derivatives by their places."""

from __future__ import annotations

import math
from typing import NamedTuple

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    as_lanes,
    splat,
    total,
)
from integrals.point_potentials.frames import (
    LANES,
)
from integrals.points import from_centre, smallest


class Sites(NamedTuple):
    """The images of the atoms whose products are applied. A molecule has each atom once."""

    atoms: Indices
    cells: Indices
    places: Floats
    mesh: Indices
    screening: float  # all potentials fall at least as fast as erfc(screening · R) / R


class Contraction(NamedTuple):
    """If `factors` has rows, each site's G is multiplied with them and then forgotten."""

    factors: Floats  # [axis, spin, row, point]
    weights: Floats  # per point
    by_site: Floats  # [site, axis], with these weights
    by_point: Floats  # [axis, point]


@inlined
def folded_cell(sites: Sites, site: int, i: int, j: int, k: int) -> int:
    """The cell of the supercell that lies this translation away from a site."""
    cell, mesh = sites.cells[site], sites.mesh
    plane = (cell[0] + i) % mesh[0] * mesh[1] + (cell[1] + j) % mesh[1]
    return plane * mesh[2] + (cell[2] + k) % mesh[2]


@inlined
def tile_distance(points: Floats, tile: int, places: Floats, site: int) -> float:
    """From a site to the nearest point of a tile."""
    least = math.inf
    for p in range(tile * LANES, (tile + 1) * LANES):
        least = min(least, smallest(from_centre(points, p, places, site)[3]))
    return math.sqrt(least)


@subroutine
def contract(contraction: Contraction, site: int, begin: int, end: int, out: Floats) -> None:
    """Use up the rows of one site."""
    weights = as_lanes(contraction.weights)
    for axis in range(3):
        whole, by_point = splat(0.0), as_lanes(contraction.by_point[axis])
        for spin in range(len(out)):
            for row in range(begin, end):
                values, factors = (
                    as_lanes(out[spin, row]),
                    as_lanes(contraction.factors[axis, spin, row]),
                )
                for p in range(out.shape[2] // WIDTH):
                    value = weights[p] * values[p] * factors[p]
                    by_point[p] += value
                    whole += value
                    if axis == 2:
                        values[p] = splat(0.0)
        contraction.by_site[site, axis] = total(whole)
