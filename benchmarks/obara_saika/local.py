"""Primitive integrals of local operators, whose recursion runs in each direction on its own.

With X = A - B, c = α + β and ρ = αβ/c, S[i, j] = ∫ (x-A)^i (x-B)^j exp(-α(x-A)² - β(x-B)²) dx obeys

    S[i+1, j] = -βX/c S[i, j] + (i S[i-1, j] + j S[i, j-1]) / 2c
    S[i, j+1] =  αX/c S[i, j] + (i S[i-1, j] + j S[i, j-1]) / 2c
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from benchmarks.obara_saika.sets import POWERS, Primitives
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel


class LocalOperator(NamedTuple):
    """A sum of terms, each `weights[t]` times a product over the three directions.

    On an axis, term t has the power `shifts[t, axis]` of x - A and `orders[t, axis]` derivatives.
    """

    weights: Floats
    shifts: Indices
    orders: Indices

    def fill(self, a: Primitives, b: Primitives, separations: Floats, out: Floats) -> None:
        """Set `out[pair, component, a, b]`. Four components are the value and its gradient."""
        orders = int(self.orders.max()) + 1 + (out.shape[1] > 1)
        tables = np.zeros((3, orders, a.top + int(self.shifts.max()) + 1, b.top + 1))
        _fill(self, a, b, separations, tables, out)


def radial_power(n: int) -> LocalOperator:
    """r_a^2n, by the multinomial theorem. n = 0 is the overlap."""
    halves = [(p, q, n - p - q) for p in range(n + 1) for q in range(n - p + 1)]
    weights = [math.comb(n, p) * math.comb(n - p, q) for p, q, _ in halves]
    shifts = 2 * np.array(halves, dtype=np.uint32)
    return LocalOperator(np.array(weights, dtype=float), shifts, np.zeros_like(shifts))


KINETIC = LocalOperator(np.full(3, -0.5), np.zeros((3, 3), np.uint32), 2 * np.eye(3, dtype="u4"))


@inlined
def _recur(alpha: float, beta: float, x: float, first: float, s: Floats) -> None:
    """S from S[0, 0] = first."""
    half = 0.5 / (alpha + beta)
    from_a, from_b = -2 * half * beta * x, 2 * half * alpha * x
    below, value = 0.0, first
    for i in range(s.shape[0]):
        s[i, 0] = value
        below, value = value, from_a * value + i * half * below
    for j in range(s.shape[1] - 1):
        for i in range(s.shape[0]):
            lowered = i * s[max(i - 1, 0), j] + j * s[i, max(j - 1, 0)]
            s[i, j + 1] = from_b * s[i, j] + half * lowered


@inlined
def _differentiate(alpha: float, beta: float, x: float, s: Floats) -> None:
    """s[n] = ∂ⁿS/∂Aⁿ from s[0], by Leibniz's rule on ∂S = -2ρX S - iβ/c S[i-1] + jα/c S[j-1].

    That is 2α S[i+1] - i S[i-1] with the recursion put in, and does not cancel when α ≫ β.
    """
    share_a, share_b = alpha / (alpha + beta), beta / (alpha + beta)
    for n in range(s.shape[0] - 1):
        for i in range(s.shape[1]):
            for j in range(s.shape[2]):
                value = -2 * alpha * share_b * (x * s[n, i, j] + n * s[max(n - 1, 0), i, j])
                value -= i * share_b * s[n, max(i - 1, 0), j]
                s[n + 1, i, j] = value + j * share_a * s[n, i, max(j - 1, 0)]


@inlined
def _add_term(
    operator: LocalOperator, t: int, a: int, b: Primitives, tables: Floats, out: Floats
) -> None:
    """Add term t between monomial a and all of b's to `out[component, monomial of b]`."""
    weight, shift, n = operator.weights[t], operator.shifts[t], operator.orders[t]
    ix, iy, iz = POWERS[a, 0] + shift[0], POWERS[a, 1] + shift[1], POWERS[a, 2] + shift[2]
    one = np.uint32(1)
    for column in range(np.uint64(out.shape[1])):
        j = POWERS[np.uint64(b.first) + column]
        x, y, z = tables[0, n[0], ix, j[0]], tables[1, n[1], iy, j[1]], tables[2, n[2], iz, j[2]]
        x *= weight
        out[0, column] += x * y * z
        if len(out) > 1:
            out[1, column] += weight * tables[0, n[0] + one, ix, j[0]] * y * z
            out[2, column] += x * tables[1, n[1] + one, iy, j[1]] * z
            out[3, column] += x * y * tables[2, n[2] + one, iz, j[2]]


@kernel
def _fill(
    operator: LocalOperator,
    a: Primitives,
    b: Primitives,
    separations: Floats,
    tables: Floats,
    out: Floats,
) -> None:
    n_a, n_b = a.stop - a.first, b.stop - b.first
    for pair in range(len(separations)):
        r, block = separations[pair], out[pair]
        r2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
        block.fill(0.0)
        for p, alpha in enumerate(a.exponents):
            for q, beta in enumerate(b.exponents):
                width = math.pi / (alpha + beta)
                first = width * math.sqrt(width) * math.exp(-alpha * beta / (alpha + beta) * r2)
                for axis in range(3):
                    _recur(alpha, beta, r[axis], first if axis == 0 else 1.0, tables[axis, 0])
                    _differentiate(alpha, beta, r[axis], tables[axis])
                for t in range(len(operator.weights)):
                    for i in range(n_a):
                        row = block[:, p * n_a + i, q * n_b : (q + 1) * n_b]
                        _add_term(operator, t, a.first + i, b, tables, row)
