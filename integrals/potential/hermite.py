"""Hermite Gaussians, and the expansion of a product in them.

McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978). Triples (t, u, v) stand in one list,
sorted by degree, which serves for Cartesian powers too.
"""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.harmonics import monomials

MAX_DEGREE = 13
"""Two shells with l = 6, and one derivative."""

POWERS = np.concatenate([monomials(degree) for degree in range(MAX_DEGREE + 1)])
COUNT = len(POWERS)
NUMBER = np.zeros((MAX_DEGREE + 1,) * 3, dtype=np.uint32)
NUMBER[tuple(POWERS.T)] = np.arange(COUNT)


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
