"""The exponential and the Boys function in single precision. No lane looks anything up."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined
from integrals.compiled.lanes import inverse_sqrt, power_of_two, rint, where_less
from integrals.compiled.tiles import Tile

MAX_SINGLE_ORDER = 9
"""Two g shells and a derivative. The error grows from 2e-7 at order 0 to 1e-5 here."""

_TERMS, _SHIFT = 16, 22.0
_LAST_DECAY = 50.0
_C = tuple(np.float32((-1) ** n / math.factorial(n)) for n in range(8))


def _fit(order: int) -> Floats:
    """√(x + shift) · F_n(x)^(1/(2n+1)) is nearly constant, and a polynomial in v = 1/(x + shift).

    From x = end on, F_n is a power of x to 5e-8. The row holds the coefficients for the variable
    that maps v to [-1, 1], that map, and 1 + shift/end.
    """
    end = 14.9 + 3.55 * order**0.8
    low, high = 1 / (end + _SHIFT), 1 / _SHIFT
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    x = 2 / (low + high + nodes * (high - low)) - _SHIFT
    terms = np.cumprod(2 * x / (2 * (order + np.arange(1, 150)[:, None]) + 1), axis=0)
    boys = np.exp(-x) * (1 + terms.sum(axis=0)) / (2 * order + 1)
    values = np.sqrt(x + _SHIFT) * boys ** (1 / (2 * order + 1))
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), values)
    return np.append(
        coefficients, [2 / (high - low), (high + low) / (high - low), 1 + _SHIFT / end]
    )


_FITS = np.array([_fit(order) for order in range(MAX_SINGLE_ORDER + 1)], np.float32)


@inlined
def boys_root(order: int, x: Tile) -> Tile:
    """F_n(x)^(1/(2n+1)), which does not underflow where F_n would."""
    c = _FITS[np.uint64(order)]
    near, far = x + _SHIFT, x * c[_TERMS + 2]
    t = inverse_sqrt(where_less(near, far, far, near))
    w = t * t * c[_TERMS] - c[_TERMS + 1]
    w = where_less(w, -1.0, -1.0, w)
    w2 = w * w
    even, odd = w2 * c[_TERMS - 2] + c[_TERMS - 4], w2 * c[_TERMS - 1] + c[_TERMS - 3]
    for k in range(_TERMS - 6, -1, -2):
        even, odd = even * w2 + c[k], odd * w2 + c[k + 1]
    return t * (even + w * odd)


@inlined
def exp_minus(x: Tile) -> Tile:
    """exp(-x) for x ≥ 0, and 0 from x = 50 on."""
    n = rint(x * (-1 / math.log(2)))
    r = (x + n * 0.693359375) - n * 2.12194440e-4  # ln 2, with trailing zero bits in the first part
    series = _C[3] + r * (_C[4] + r * (_C[5] + r * (_C[6] + r * _C[7])))
    series = _C[0] + r * (_C[1] + r * (_C[2] + r * series))
    return where_less(x, _LAST_DECAY, series * power_of_two(n), 0.0)
