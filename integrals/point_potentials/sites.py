"""The images of the atoms around a block of points, and the derivatives by their places."""

from __future__ import annotations

from typing import NamedTuple

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import total
from integrals.compiled.tiles import TILE, as_tiles, tile_like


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


@subroutine
def contract(contraction: Contraction, site: int, begin: int, end: int, out: Floats) -> None:
    """Use up the rows of one site."""
    stride, weights = out.shape[2] // TILE, as_tiles(contraction.weights)
    for axis in range(3):
        by_point, whole = as_tiles(contraction.by_point[axis]), 0.0
        for tile in range(stride):
            zero = sums = tile_like(as_tiles(out), 0.0)
            for spin in range(len(out)):
                values, factors = as_tiles(out[spin]), as_tiles(contraction.factors[axis, spin])
                for at in range(begin * stride + tile, end * stride, stride):
                    sums += values[at] * factors[at]
                    if axis == 2:
                        values[at] = zero
            weighted = weights[tile] * tile_like(weights, sums)
            by_point[tile] += weighted
            whole += total(weighted)
        contraction.by_site[site, axis] = whole
