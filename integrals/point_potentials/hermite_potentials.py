"""The potentials of one primitive's Hermite Gaussians on a tile of points."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import WIDTH, advance, inverse_sqrt, local_lanes
from integrals.compiled.special import boys
from integrals.compiled.special_single import boys_root, exp_minus
from integrals.compiled.tiles import (
    TILE,
    TilePointer,
    by_precision,
    in_lanes,
    local_tiles,
    tile_like,
)
from integrals.point_potentials.expansion import ACROSS, ALONG, Expansions
from integrals.point_potentials.frames import POWERS, Z
from integrals.potential.hermite import MAX_DEGREE

_ORDERS = MAX_DEGREE + 1
_INVERSE_ODD = 1 / np.arange(1, 2 * _ORDERS, 2, dtype=np.float32)
_NEAREST = 0.25  # the squared distance within which a potential is taken to grow no further


class CoulombOperator(NamedTuple):
    """The operator (whole + attenuated · erf(ωr)) / r."""

    whole: float = 1.0
    attenuated: float = 0.0
    omega: float = 0.0

    @property
    def is_screened(self) -> bool:
        """Whether it is a multiple of erfc(ωr) / r."""
        return bool(self.omega) and self.whole == -self.attenuated


@inlined
def falloff(r2: float, screening: float) -> float:
    """The logarithm of 1 / potential. It uses erfc(x) < exp(-x²) / √(1 + πx²)."""
    x2 = screening * screening * r2
    return x2 + 0.5 * math.log(max(r2, _NEAREST) * (1 + math.pi * x2))


@inlined
def radial_factors(
    tables: Expansions,
    interaction: CoulombOperator,
    p: float,
    z: float,
    degree: int,
    far: float,
    least: float,
    place: TilePointer,
    rows: TilePointer,
) -> None:
    """The U_k of a unit charge: 2 √(ρ/π) (2ρ)^k F_k(ρR²), or (2k-1)!! / R^(2k+1) from afar."""
    along, r2, at = place[Z] - z, local_tiles(rows, 1), tables.radial_row
    r2[0] = place[POWERS + 2] + along * along
    if interaction.whole == 0:
        for k in range(degree + 1):
            rows[at[k]] = tile_like(rows, 0.0)
    elif p * least > far:
        inverse = inverse_sqrt(r2[0])
        value, step = interaction.whole * inverse, inverse * inverse
        rows[0] = value
        for k in range(1, degree + 1):
            value *= (2 * k - 1) * step
            rows[at[np.uint64(k)]] = value
    else:
        _gaussian(rows, at, interaction.whole, p, degree, r2, False)
    if interaction.attenuated != 0:
        rho = p * interaction.omega**2 / (p + interaction.omega**2)
        _gaussian(rows, at, interaction.attenuated, rho, degree, r2, True)


@subroutine
def _gaussian_in_double(
    rows: TilePointer,
    at: Indices,
    share: float,
    rho: float,
    degree: int,
    r2: TilePointer,
    add: bool,
) -> None:
    f, front = local_lanes(_ORDERS), share * math.sqrt(4 / math.pi * rho)
    for i in range(TILE // WIDTH):
        boys(degree, rho * in_lanes(r2)[i], f)
        scale = front
        for k in range(degree + 1):
            row = in_lanes(advance(rows, at[np.uint64(k)]))
            row[i] = row[i] + scale * f[k] if add else scale * f[k]
            scale *= 2 * rho


@subroutine
def _gaussian_in_single(
    rows: TilePointer,
    at: Indices,
    share: float,
    rho: float,
    degree: int,
    r2: TilePointer,
    add: bool,
) -> None:
    """Downwards, by (2k+1) U_k = R² U_(k+1) + 2 √(ρ/π) (2ρ)^k exp(-ρR²)."""
    x, scale = rho * r2[0], share * math.sqrt(4 / math.pi * rho)
    root = boys_root(degree, x)
    value, step = scale * root, 2 * rho * root * root
    for _ in range(degree):
        value, scale = value * step, scale * 2 * rho
    decay, inverse = exp_minus(x) if degree else x, 0.5 / rho
    for k in range(degree, -1, -1):
        if k < degree:
            scale *= inverse
            value = (r2[0] * value + scale * decay) * _INVERSE_ODD[np.uint64(k)]
        row = at[np.uint64(k)]
        rows[row] = rows[row] + value if add else value


_gaussian = by_precision(_gaussian_in_single, _gaussian_in_double)


@inlined
def recur(tables: Expansions, degree: int, z: float, place: TilePointer, rows: TilePointer) -> None:
    """Fill the other rows from the U_k, by the steps of `expansion`."""
    factors = local_tiles(rows, 2)
    factors[ALONG], factors[ACROSS] = place[Z] - z, place[POWERS + 2]
    for n in range(np.uint64(tables.rows[degree] - degree - 1)):
        step = tables.steps[n]
        rows[step[0]] = factors[step[1]] * rows[step[2]] + tables.step_factor[n] * rows[step[3]]
