"""The integrals [0|0]^m that start the recursion for an operator of r₁ - r₂.

[0|0]^m is (-∂/∂T)^m of the integral over two s primitives, with T = ρR² and ρ = αβ/(α + β). The
formulas are table S1 of Golze et al.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np
from scipy.special import hyp1f1

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, subroutine
from integrals.shells import MAX_L

ORDERS = 2 * MAX_L + 2

_STEP, _TERMS, _END = 0.05, 8, 45.0
_ODD = 2.0 * np.arange(ORDERS + _TERMS) + 1
_GRID = _STEP * np.arange(round(_END / _STEP) + 1)
_BOYS_TABLE = hyp1f1(_ODD / 2, _ODD / 2 + 1, -_GRID[:, None]) / _ODD
_INVERSES = 1 / np.arange(1.0, 2 * ORDERS + 1)


class Potential(IntEnum):
    """The function of r = |r₁ - r₂| between the two Gaussians."""

    COULOMB = 0
    ERF = 1
    ERFC = 2
    GAUSSIAN_COULOMB = 3
    GAUSSIAN = 4


@subroutine
def boys(top: int, t: float, out: Floats) -> None:
    """F_0(t) to F_top(t): a Taylor series and downward recursion, or upward from the asymptote."""
    decay = math.exp(-t) if top > 0 and t < 3 * _END else 0.0
    if t < _END:
        row = int(t * (1 / _STEP) + 0.5)
        value = 0.0
        for k in range(_TERMS - 1, -1, -1):
            value = _BOYS_TABLE[row, top + k] + value * ((_GRID[row] - t) * _INVERSES[k])
        out[top] = value
        for m in range(top - 1, -1, -1):
            value = (2 * t * value + decay) * _INVERSES[2 * m]
            out[m] = value
    else:
        value, half = math.sqrt(math.pi / (4 * t)), 0.5 / t
        for m in range(top + 1):
            out[m] = value
            value = (_ODD[m] * value - decay) * half


@inlined
def _scale(first: float, ratio: float, top: int, values: Floats) -> None:
    for m in range(top + 1):
        values[m] *= first
        first *= ratio


@subroutine
def fundamentals(
    potential: int, omega: float, alpha: float, beta: float, r2: float, out: Floats, work: Floats
) -> None:
    """Fill `out[m]` with [0|0]^m. `work` is at least as long."""
    top, rho, width = len(out) - 1, alpha * beta / (alpha + beta), math.pi / (alpha + beta)
    overlap, t = width * math.sqrt(width), rho * r2
    if potential == Potential.GAUSSIAN.value:
        width, damped = math.pi / (rho + omega), omega / (rho + omega)
        out.fill(1.0)
        _scale(overlap * width * math.sqrt(width) * math.exp(-damped * t), damped, top, out)
    elif potential == Potential.GAUSSIAN_COULOMB.value:
        kept, damped = rho / (rho + omega), omega / (rho + omega)
        boys(top, kept * t, work)
        _scale(overlap * 2 * math.pi / (rho + omega) * math.exp(-damped * t), kept, top, work)
        for m in range(top + 1):  # one derivative of the product at a time
            out[m] = work[0]
            for k in range(top - m):
                work[k] = damped * work[k] + work[k + 1]
    else:
        scale, long_range = overlap * 2 * math.pi / rho, omega * omega / (omega * omega + rho)
        if potential != Potential.ERF.value:
            boys(top, t, out)
            _scale(scale, 1.0, top, out)
        if potential != Potential.COULOMB.value:
            boys(top, long_range * t, work)
            _scale(scale * math.sqrt(long_range), long_range, top, work)
            for m in range(top + 1):
                out[m] = work[m] if potential == Potential.ERF.value else out[m] - work[m]
