"""The exponential and the Boys function, for all lanes at once."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    any_less,
    lane,
    local_lanes,
    power_of_two,
    rint,
    splat,
    sqrt,
    where_less,
)
from integrals.compiled.transfers import load, transpose

MAX_BOYS_ORDER = 21
"""Two shells with l = 6, a third with l = 8, and one derivative."""

_TABLE_END = 40  # beyond it erfc(√x) < 1e-18, and upward recursion is stable for all orders
_TABLE_DENSITY = 16  # eight Taylor terms then leave (1/32)^8 / 8! = 2e-17
_TABLE_ORDERS = MAX_BOYS_ORDER + WIDTH
_UNDERFLOW = -650.0  # exp gives 0 below, which keeps slow denormal numbers out of the kernels
_INVERSE_FACTORIALS = tuple(1 / math.factorial(n) for n in range(13))
_INVERSE_ODD = 1 / (2.0 * np.arange(_TABLE_ORDERS) + 1)
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06  # the first has trailing zero bits


def _tabulate_boys() -> Floats:
    """F_n(x) from its series of positive terms, exp(-x) Σ_k (2x)^k (2n-1)!! / (2n+2k+1)!!."""
    x = np.arange(_TABLE_END * _TABLE_DENSITY + 1) / _TABLE_DENSITY
    top = _TABLE_ORDERS - 1
    series = np.ones_like(x)
    for k in range(120, 0, -1):
        series = 1 + series * 2 * x / (2 * (top + k) + 1)
    table = np.empty((len(x), _TABLE_ORDERS))
    table[:, top] = series / (2 * top + 1)
    for n in range(top - 1, -1, -1):
        table[:, n] = (2 * x * table[:, n + 1] + 1) / (2 * n + 1)
    return table * np.exp(-x)[:, None]


_TABLE = _tabulate_boys()


@inlined
def exp_minus(x: Lanes) -> Lanes:
    """exp(-x) for x ≥ 0, as 2^n exp(r) with |r| ≤ ln(2)/2."""
    y = where_less(x, -_UNDERFLOW, 0.0 - x, _UNDERFLOW)
    n = rint(y * (1 / math.log(2)))
    r = y - n * _LN2_HIGH - n * _LN2_LOW
    c, r2 = _INVERSE_FACTORIALS, r * r
    # Even and odd powers form two chains, which the processor runs side by side.
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[1] + r2 * (c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11]))))
    return where_less(x, -_UNDERFLOW, (1.0 + (r * odd + r2 * even)) * power_of_two(n), 0.0)


@inlined
def _boys_from_table(n: int, x: Lanes) -> Lanes:
    """F_n(x) = Σ_k F_{n+k}(x0) (x0 - x)^k / k! around the nearest tabulated x0.

    The eight coefficients of a lane are neighbours in the table, so one load per lane and a
    transposition replace eight slow gathers.
    """
    row = rint(x * _TABLE_DENSITY)
    f = local_lanes(WIDTH)
    for i in range(WIDTH):
        f[i] = load(_TABLE, int(lane(row, i)) * _TABLE_ORDERS + n, WIDTH)
    transpose(f, 1, f)
    c, d = _INVERSE_FACTORIALS, row * (1 / _TABLE_DENSITY) - x
    d2 = d * d
    even = f[0] + d2 * (f[2] * c[2] + d2 * (f[4] * c[4] + d2 * (f[6] * c[6])))
    odd = f[1] + d2 * (f[3] * c[3] + d2 * (f[5] * c[5] + d2 * (f[7] * c[7])))
    return even + d * odd


@inlined
def boys(top: int, x: Lanes, out: LanePointer) -> Lanes:
    """`out[n]` = F_n(x) = ∫₀¹ t^2n exp(-xt²) dt for n = 0 .. top. Returns exp(-x) if top > 0."""
    near, far = any_less(x, _TABLE_END), any_less(_TABLE_END - 1e-9, x)
    # Beyond x = 100, exp(-x) is below the last digit of every order.
    decay = exp_minus(x) if top > 0 and any_less(x, 100.0) else splat(0.0)
    if near:
        value = _boys_from_table(top, where_less(x, _TABLE_END, x, 0.0))
        out[top] = value
        for n in range(top - 1, -1, -1):
            value = (2.0 * x * value + decay) * _INVERSE_ODD[n]
            out[n] = value
    if far:
        inverse = 0.5 / where_less(x, _TABLE_END, _TABLE_END, x)
        value = sqrt(inverse * (math.pi / 2))
        for n in range(top + 1):
            out[n] = where_less(x, _TABLE_END, out[n], value) if near else value
            value = ((2 * n + 1) * value - decay) * inverse
    return decay


@subroutine
def boys_complement(top: int, x: Lanes, out: LanePointer) -> None:
    """`out[n]` = ∫₁^∞ t^2n exp(-xt²) dt for n = 0 .. top and x ≥ 4.

    Order 0 is Legendre's continued fraction for Γ(½, x). The upward recursion only adds.
    """
    decay = exp_minus(x)
    x = where_less(x, -_UNDERFLOW, x, -_UNDERFLOW)
    numerator, denominator = splat(1.0), splat(0.0)
    for k in range(26, -1, -1):
        numerator, denominator = (
            (x + (2 * k + 0.5)) * numerator - ((k + 1) * (k + 0.5)) * denominator,
            numerator,
        )
    value, inverse = 0.5 * decay * (denominator / numerator), 0.5 / x
    for n in range(top + 1):
        out[n] = value
        value = ((2 * n + 1) * value + decay) * inverse
