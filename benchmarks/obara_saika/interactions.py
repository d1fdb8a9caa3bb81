"""Primitive integrals of an operator of r₁ - r₂, by the vertical recursion in three dimensions.

With X = A - B along the axis that is raised, and i and j the powers of a and b on that axis,

    [a+1|b]^m = -ρX/α [a|b]^(m+1) + i/2α ([a-1|b]^m - ρ/α [a-1|b]^(m+1)) + j/2(α+β) [a|b-1]^(m+1)

and likewise for b, with the sign of X reversed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.obara_saika.fundamentals import Potential, fundamentals
from benchmarks.obara_saika.sets import BUILD_AXIS, LOWER, POWERS, Primitives, first_monomial
from integrals.arrays import Floats
from integrals.compiled.jit import inlined, kernel


class Interaction(NamedTuple):
    """A potential between two Gaussians taken as charges."""

    potential: Potential
    omega: float = 0.0

    def fill(self, a: Primitives, b: Primitives, separations: Floats, out: Floats) -> None:
        """Set `out[pair, component, a, b]`. Four components are the value and its gradient."""
        orders = a.top + b.top + 1 + (out.shape[1] > 1)
        table, work = np.zeros((orders, b.stop, a.stop)), np.empty((2, orders))
        _fill(int(self.potential), self.omega, a, b, separations, table, work, out)


@inlined
def _raise_a(alpha: float, beta: float, r: Floats, top: int, v: Floats) -> None:
    """v[m, 0, a] = [a|0]^m from v[m, 0, 0]."""
    share, half = beta / (alpha + beta), 0.5 / alpha
    for l in range(1, top + 1):
        for a in range(np.uint64(first_monomial(l)), np.uint64(first_monomial(l + 1))):
            axis = BUILD_AXIS[a]
            once = LOWER[a, axis]
            twice, shift, count = LOWER[once, axis], -share * r[axis], half * POWERS[once, axis]
            for m in range(len(v) - l):
                lowered = v[m, 0, twice] - share * v[m + 1, 0, twice]
                v[m, 0, a] = shift * v[m + 1, 0, once] + count * lowered


@inlined
def _raise_b(alpha: float, beta: float, r: Floats, left: Primitives, top: int, v: Floats) -> None:
    """v[m, b, a] = [a|b]^m from [a|0]^m, for those a and m that lead to a wanted integral."""
    share, half, mixed = alpha / (alpha + beta), 0.5 / beta, 0.5 / (alpha + beta)
    deriv = len(v) - left.top - top - 1
    for l in range(1, top + 1):
        orders = len(v) - left.top - l
        first = first_monomial(max(left.low - (top - l) - deriv, 0))
        for b in range(np.uint64(first_monomial(l)), np.uint64(first_monomial(l + 1))):
            axis = BUILD_AXIS[b]
            once = LOWER[b, axis]
            twice, shift, count = LOWER[once, axis], share * r[axis], half * POWERS[once, axis]
            for m in range(orders):
                for a in range(np.uint64(first), np.uint64(left.stop)):
                    value = shift * v[m + 1, once, a]
                    value += count * (v[m, twice, a] - share * v[m + 1, twice, a])
                    v[m, b, a] = value + mixed * POWERS[a, axis] * v[m + 1, once, LOWER[a, axis]]


@inlined
def _copy_out(
    alpha: float,
    beta: float,
    r: Floats,
    left: Primitives,
    right: Primitives,
    v: Floats,
    out: Floats,
) -> None:
    """The gradient is 2α [a+1|b] - i [a-1|b]. With the recursion put in it needs only m = 1."""
    share_a, share_b = alpha / (alpha + beta), beta / (alpha + beta)
    for row in range(np.uint64(out.shape[1])):
        a = np.uint64(left.first) + row
        for column in range(np.uint64(out.shape[2])):
            b = np.uint64(right.first) + column
            out[0, row, column] = v[0, b, a]
            if len(out) > 1:
                for axis in range(3):
                    value = -2 * alpha * share_b * r[axis] * v[1, b, a]
                    value -= share_b * POWERS[a, axis] * v[1, b, LOWER[a, axis]]
                    value += share_a * POWERS[b, axis] * v[1, LOWER[b, axis], a]
                    out[axis + 1, row, column] = value


@kernel
def _fill(
    potential: int,
    omega: float,
    a: Primitives,
    b: Primitives,
    separations: Floats,
    table: Floats,
    work: Floats,
    out: Floats,
) -> None:
    n_a, n_b = a.stop - a.first, b.stop - b.first
    for pair in range(len(separations)):
        r = separations[pair]
        r2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
        for p, alpha in enumerate(a.exponents):
            for q, beta in enumerate(b.exponents):
                fundamentals(potential, omega, alpha, beta, r2, work[0], work[1])
                for m in range(len(table)):
                    table[m, 0, 0] = work[0, m]
                _raise_a(alpha, beta, r, a.top, table)
                _raise_b(alpha, beta, r, a, b.top, table)
                block = out[pair, :, p * n_a : (p + 1) * n_a, q * n_b : (q + 1) * n_b]
                _copy_out(alpha, beta, r, a, b, table, block)
