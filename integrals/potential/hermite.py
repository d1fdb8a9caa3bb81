"""Hermite Gaussians, and the expansion of a product in them.

McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978). Triples (t, u, v) stand in one list,
sorted by degree, which serves for Cartesian powers too. In the field of a charge, (t, u, v) feels
R⁰_tuv, where Rⁿ_000 = (-2)ⁿ f_n and, along each axis,

    Rⁿ_(t+1) = x Rⁿ⁺¹_t + t Rⁿ⁺¹_(t-1)

Going down in n, and from high degrees to low, one array holds them all in turn.
"""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import LanePointer
from integrals.compiled.special import MAX_BOYS_ORDER
from integrals.harmonics import monomials

MAX_DEGREE = 13
"""Two shells with l = 6, and one derivative."""

_TRIPLES = np.concatenate([monomials(degree) for degree in range(MAX_BOYS_ORDER + 1)])
COUNT = math.comb(MAX_DEGREE + 3, 3)
POWERS = _TRIPLES[:COUNT]
NUMBER = np.zeros((MAX_BOYS_ORDER + 1,) * 3, dtype=np.uint32)
NUMBER[tuple(_TRIPLES.T)] = np.arange(len(_TRIPLES))

# For each triple: the axis along which it is built, and from which others.
AXIS = _TRIPLES.argmax(axis=1).astype(np.uint32)
_UNITS = np.eye(3, dtype=int)[AXIS]
PARENT, _GRANDPARENT = (NUMBER[tuple(np.maximum(_TRIPLES - n * _UNITS, 0).T)] for n in (1, 2))
_FACTOR = _TRIPLES.max(axis=1) - 1.0
_POWERS_OF_MINUS_TWO = (-2.0) ** np.arange(MAX_BOYS_ORDER + 1)


@inlined
def count_below(degree: int) -> int:
    """The number of triples of lower degree."""
    return degree * (degree + 1) * (degree + 2) // 6


@inlined
def recur(top: int, r: LanePointer, f: LanePointer, values: LanePointer) -> None:
    """R⁰ up to degree `top`. The first degrees, which most products have, need no tables."""
    scale = _POWERS_OF_MINUS_TWO[np.uint64(top)]
    below = values[0] = scale * f[top]
    for degree in range(1, top + 1):
        for h in range(count_below(degree + 1) - 1, 9, -1):
            i = np.uint64(h)
            values[h] = r[AXIS[i]] * values[PARENT[i]] + _FACTOR[i] * values[_GRANDPARENT[i]]
        if degree > 1:
            z, y, x = values[1], values[2], values[3]
            values[4], values[5], values[6] = r[2] * z + below, r[1] * z, r[1] * y + below
            values[7], values[8], values[9] = r[0] * z, r[0] * y, r[0] * x + below
        values[1], values[2], values[3] = r[2] * below, r[1] * below, r[0] * below
        scale *= -0.5
        below = values[0] = scale * f[top - degree]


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
