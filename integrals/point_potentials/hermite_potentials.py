"""The potentials of one primitive's Hermite Gaussians on a tile of points."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import (
    LanePointer,
    advance,
    inverse_sqrt,
    local_lanes,
    splat,
)
from integrals.compiled.special import boys
from integrals.point_potentials.expansion import ALONG, Expansions
from integrals.point_potentials.frames import (
    LANES,
    POWERS,
    Z,
)
from integrals.potential.hermite import MAX_DEGREE

_ORDERS = MAX_DEGREE + 1
_NEAREST = 0.25  # the squared distance within which a potential is taken to grow no further


class Interaction(NamedTuple):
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
def recur(tables: Expansions, degree: int, z: float, place: LanePointer, rows: LanePointer) -> None:
    """Fill the other rows from the U_k, by the steps of `expansion`."""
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
