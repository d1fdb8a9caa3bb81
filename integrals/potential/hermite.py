"""Hermite Gaussians: the expansion of a product in them, and their Coulomb integrals.

McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978). Triples (t, u, v) stand in one list,
sorted by degree, which serves for Cartesian powers too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import LanePointer, as_lanes, local_lanes, splat
from integrals.compiled.special import boys
from integrals.points import smallest

MAX_DEGREE = 13
"""Two shells with l = 6, and one derivative."""

POWERS = np.array(
    [
        (t, u, n - t - u)
        for n in range(MAX_DEGREE + 1)
        for t in range(n + 1)
        for u in range(n - t + 1)
    ]
)
COUNT = len(POWERS)
NUMBER = np.zeros((MAX_DEGREE + 1,) * 3, dtype=np.uint32)
NUMBER[tuple(POWERS.T)] = np.arange(COUNT)

# Each triple follows from the two below it along one axis.
_AXIS = POWERS.argmax(axis=1)
_STEP = np.eye(3, dtype=int)[_AXIS]
_PARENT, _GRANDPARENT = (NUMBER[tuple(np.maximum(POWERS - n * _STEP, 0).T)] for n in (1, 2))
_FACTOR = POWERS.max(axis=1) - 1.0
_ORDERS = MAX_DEGREE + 1
_POINT_LIKE = 36.0  # beyond this ρR², a Gaussian charge acts as a point to the last digit


class Sources(NamedTuple):
    """Spherical charges in batches of eight alike. Each is a sum of Gaussians, widest first."""

    places: Floats  # [batch, (x, y, z, 1 or 0 for a spare lane), lane]
    atoms: Indices  # [batch, lane]
    first: Indices  # per batch: its Gaussians
    widths: Floats  # 1/exponent, and 0 for a point
    charges: Floats
    remaining: Floats  # the charge of this Gaussian and all tighter ones


@inlined
def count_below(degree: int) -> int:
    """The number of triples of lower degree."""
    return degree * (degree + 1) * (degree + 2) // 6


@subroutine
def expand(alpha: float, beta: float, gap: float, top_a: int, top_b: int, e: Floats) -> None:
    """e[i, j, t] in x_a^i x_b^j exp(-p x_p²) = Σ_t e Λ_t along one axis, where gap = A - B."""
    p = alpha + beta
    for i in range(top_a + 1):
        for j in range(top_b + 1):
            if i + j == 0:
                e[0, 0, 0] = 1.0
                continue
            lower = e[i, j - 1] if j else e[i - 1, 0]
            shift = (alpha if j else -beta) * gap / p
            for t in range(i + j + 1):
                value = 0.5 / p * lower[t - 1] if t else 0.0
                value += shift * lower[t] if t < i + j else 0.0
                e[i, j, t] = value + ((t + 1) * lower[t + 1] if t + 1 < i + j else 0.0)


@subroutine
def coulomb_of_batch(
    sources: Sources, batch: int, p: float, centre: Floats, degree: int, out: LanePointer
) -> None:
    """The potential of eight sources on a unit charge of exponent p, and its derivatives (t, u, v).

    The Gaussians of a source are summed as scalars, before the one recursion in (t, u, v).
    """
    place = as_lanes(sources.places[batch])
    orders = local_lanes(_ORDERS)
    scalars = local_lanes(_ORDERS)
    r = local_lanes(3)
    for axis in range(3):
        r[axis] = centre[axis] - place[axis]
    r2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
    nearest = smallest(r2)
    for n in range(degree + 1):
        scalars[n] = splat(0.0)
    for g in range(sources.first[batch], sources.first[batch + 1]):
        rho = p / (1 + p * sources.widths[g])
        is_last = rho * nearest > _POINT_LIKE + 2 * degree
        scale = (sources.remaining[g] if is_last else sources.charges[g]) * math.sqrt(
            rho * 4 / math.pi
        )
        boys(degree, rho * r2, orders)
        for n in range(degree + 1):
            scalars[n] += scale * orders[n]
            scale *= -2 * rho
        if is_last:
            break
    for n in range(degree, -1, -1):  # in place: a triple's parents come before it
        for h in range(count_below(degree - n + 1) - 1, 0, -1):
            i = np.uint64(h)
            out[h] = r[_AXIS[i]] * out[_PARENT[i]] + _FACTOR[i] * out[_GRANDPARENT[i]]
        out[0] = scalars[n] * place[3]


@inlined
def integral(e: Floats, a: tuple[int, int, int], b: Indices, hermite: Floats) -> float:
    """The integral over the Cartesian powers a and b, from those over Hermite Gaussians."""
    result = 0.0
    for t in range(a[0] + b[0] + 1):
        for u in range(a[1] + b[1] + 1):
            factor = e[0, a[0], b[0], t] * e[1, a[1], b[1], u]
            for v in range(a[2] + b[2] + 1):
                result += factor * e[2, a[2], b[2], v] * hermite[NUMBER[t, u, v]]
    return result


@inlined
def add_product(e: Floats, a: Indices, b: Indices, weight: float, hermite: Floats) -> None:
    """The transpose of `integral`: add a product's Hermite coefficients."""
    for t in range(a[0] + b[0] + 1):
        for u in range(a[1] + b[1] + 1):
            factor = weight * e[0, a[0], b[0], t] * e[1, a[1], b[1], u]
            for v in range(a[2] + b[2] + 1):
                hermite[NUMBER[t, u, v]] += factor * e[2, a[2], b[2], v]
