"""The integral over two s-type primitives, and its derivatives with respect to R².

Each function fills `out[k]` with the k-th derivative for k = 0 .. top. All forms begin with the
same two constants, a scale and a decay, and fall at least as fast as exp(-decay R²).
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import (
    LanePointer,
    Lanes,
    advance,
    any_less,
    local_lanes,
    splat,
    where_less,
)
from integrals.compiled.special import MAX_BOYS_ORDER, boys, boys_complement, exp_minus

_ORDERS = MAX_BOYS_ORDER + 1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NARROW = 0.05  # below this 1 - s², the ends of ∫_s^1 are so close that their difference cancels


class Form(IntEnum):
    """The dependence on R², in terms of the constants (scale, decay, rate, extra)."""

    GAUSSIAN = 0  # scale · exp(-decay R²)
    KINETIC = 1  # -½∇² of GAUSSIAN
    MOMENT = 2  # (-∂/∂α)^q of GAUSSIAN; rate = β²/c, extra = 1/c
    BOYS = 3  # scale · F_0(rate R²)
    DAMPED_BOYS = 4  # scale · exp(-decay R²) F_0(rate R²)
    PARTIAL_BOYS = 5  # scale · ∫_s^1 exp(-rate R² t²) dt; s² = decay/rate, extra = 1 - s²


@inlined
def _gaussian(scale: float, decay: float, r2: Lanes, top: int, out: LanePointer) -> None:
    value = scale * exp_minus(decay * r2)
    for k in range(top + 1):
        out[k] = value
        value *= -decay


@inlined
def _apply_chain_rule(scale: float, rate: float, top: int, out: LanePointer) -> None:
    """From functions with f_k' = -f_{k+1} to the derivatives of scale · f_0(rate R²)."""
    for k in range(top + 1):
        out[k] *= scale
        scale *= -rate


@subroutine
def _boys(top: int, x: Lanes, out: LanePointer) -> None:
    boys(top, x, out)


@inlined
def _damped_boys(decay: float, r2: Lanes, top: int, out: LanePointer) -> None:
    """Multiply by exp(-decay R²), with Leibniz's rule summed as in Pascal's triangle."""
    for k in range(top):
        for i in range(top, k, -1):
            out[i] -= decay * out[i - 1]
    damping = exp_minus(decay * r2)
    for k in range(top + 1):
        out[k] *= damping


@subroutine
def _partial_boys(x: Lanes, s2: float, gap: float, top: int, out: LanePointer) -> None:
    """`out[n]` = ∫_s^1 t^2n exp(-xt²) dt with s² = 1 - gap, to full relative precision.

    As ∫_0^1 - ∫_0^s it cancels once the integrand's peak lies below s, which is the long range of
    erfc. There ∫_s^∞ - ∫_1^∞ takes over. A narrow, flat interval cancels either way, but is easy
    for Gauss-Legendre quadrature.
    """
    inner, outer, s = local_lanes(_ORDERS), local_lanes(_ORDERS), math.sqrt(s2)
    _boys(top, x, out)
    _boys(top, s2 * x, inner)
    power = s
    for n in range(top + 1):
        out[n] -= power * inner[n]
        power *= s2
    if any_less(4.0, s2 * x):
        safe = where_less(s2 * x, 4.0, 4.0 / s2, x)
        boys_complement(top, s2 * safe, inner)
        boys_complement(top, safe, outer)
        power = s
        for n in range(top + 1):
            out[n] = where_less(s2 * x, max(4.0, n + 0.5), out[n], power * inner[n] - outer[n])
            power *= s2
    if gap < _NARROW and any_less(gap * x, 1.0):
        half_width = 0.5 * gap / (1 + s)
        for n in range(top + 1):
            inner[n] = splat(0.0)
        for i in range(len(_NODES)):
            t2 = (1 - half_width * (1 + _NODES[i])) ** 2
            value = half_width * _WEIGHTS[i] * exp_minus(t2 * x)
            for n in range(top + 1):
                inner[n] += value
                value *= t2
        for n in range(top + 1):
            out[n] = where_less(gap * x, 1.0, inner[n], out[n])


@inlined
def _raise_moments(
    rho: float, x: Lanes, inverse: float, tops: Indices, extra: int, stride: int, out: LanePointer
) -> None:
    """From row 0, `out[q·stride + k]` = out[k] · q! L_q^(k+½)(-x) / c^q, with x = β²R²/c.

    L is a Laguerre polynomial: the paper's sum for (0|r^2m|0) in closed form. Its recursion in k
    adds terms of one sign. Row q is needed up to order `tops[q] + extra`.
    """
    older = splat(0.0)
    for q in range(1, len(tops)):
        if tops[q] < 0:
            break
        below, row = advance(out, (q - 1) * stride), advance(out, q * stride)
        value = ((x + (2 * q - 0.5)) * below[0] - ((q - 1) * (q - 0.5) * inverse) * older) * inverse
        older = below[0]
        row[0] = value
        for k in range(1, tops[q] + extra + 1):
            value = (q * inverse) * below[k] - rho * value
            row[k] = value


@inlined
def monopole(
    form: int,
    constants: Floats,
    r2: Lanes,
    tops: Indices,
    extra: int,
    stride: int,
    out: LanePointer,
) -> None:
    """The derivatives up to order `tops[0] + extra` for one pair of primitives."""
    scale, decay, rate, top = constants[0], constants[1], constants[2], tops[0] + extra
    if form <= Form.MOMENT.value:
        _gaussian(scale, decay, r2, top, out)
        if form == Form.MOMENT.value:
            _raise_moments(decay, rate * r2, constants[3], tops, extra, stride, out)
        elif form == Form.KINETIC.value:
            for k in range(top + 1):
                out[k] *= decay * ((3 + 2 * k) - (2 * decay) * r2)
        return
    if form == Form.PARTIAL_BOYS.value:
        _partial_boys(rate * r2, decay / rate, constants[3], top, out)
    else:
        boys(top, rate * r2, out)
    _apply_chain_rule(scale, rate, top, out)
    if form == Form.DAMPED_BOYS.value:
        _damped_boys(decay, r2, top, out)
