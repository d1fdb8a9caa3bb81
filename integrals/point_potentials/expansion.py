"""Products of two shells in the Hermite Gaussians of their axis: all that depends on l alone.

With D± = ∂x ± i∂y, these are D+^M (D+ D-)^j ∂z^v of a Gaussian, by its centre. If that Gaussian has
the potential U(R²), and U_k = (-2 d/dR²)^k U, theirs at the point (X, 0, Z) is X^M h(0, M, j, v):

    h(k, M, 0, v) = H(k + M, v)
    h(k, M, j, v) = X² h(k+1, M+1, j-1, v) - 2(M+j) h(k+1, M, j-1, v)
    H(k, v) = Z H(k+1, v-1) - (v-1) H(k+1, v-2),      H(k, 0) = U_k

A *mode* is the part of a product with one M.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.flat import starts_of
from integrals.potential.hermite import MAX_DEGREE

ALONG, ACROSS = 0, 1
"""Whether a step multiplies by Z or by X²."""


class Expansions(NamedTuple):
    """The tables for l below `levels`. Two shells make the *pair* l_a · levels + l_b."""

    levels: int
    # The recursion. The rows and steps for a degree come before those of all higher ones.
    rows: Indices  # per degree: how many it needs
    radial_row: Indices  # per k: that of U_k
    steps: Indices  # [step, (row, ALONG or ACROSS, the row it multiplies, the row it adds)]
    step_factor: Floats  # on the row that is added
    raised: Indices  # [h(0, M, j, v) by rising degree, (its row, that with v + 1, that with M + 1)]
    used: Indices  # per degree: how many of these there are
    # The modes. Each |m_a| and |m_b| has that of their difference, and then that of their sum.
    first_mode: Indices  # per pair
    first_term: Indices  # per mode
    term_row: Indices
    # Each term's coefficient is a sum of factor · p^-power · e[power of z_a, power of z_b, v].
    first_part: Indices  # per pair
    parts: Indices  # [part, (term within the pair, power of z_a, power of z_b, v, power)]
    part_factor: Floats


@lru_cache(maxsize=16)
def expansions(top: int) -> Expansions:
    """The tables for shells up to l = `top`."""
    recursion = _recursion()
    pairs = [_modes(a, b) for a in range(top + 1) for b in range(top + 1)]
    terms = [[term for mode in modes for term in mode] for modes in pairs]
    parts = [
        [(number, *key, factor) for number, (_, sums) in enumerate(of_mode) for key, factor in sums]
        for of_mode in terms
    ]
    table = np.array(list(itertools.chain(*parts)))
    steps = np.array(recursion.steps)
    by_degree = [_orders(degree) for degree in range(2 * top + 1)]
    raised = [
        [recursion.across(0, m + dm, j, v + dv) for dm, dv in ((0, 0), (0, 1), (1, 0))]
        for m, j, v in itertools.chain(*by_degree)
    ]
    return Expansions(
        levels=top + 1,
        raised=np.array(raised, dtype=np.uint32),
        used=np.cumsum([len(orders) for orders in by_degree]),
        rows=np.array(recursion.rows),
        radial_row=np.array([recursion.along(k, 0) for k in range(MAX_DEGREE + 1)]),
        steps=steps[:, :4].astype(np.uint32),
        step_factor=steps[:, 4].copy(),
        first_mode=starts_of([len(modes) for modes in pairs]),
        first_term=starts_of([len(mode) for modes in pairs for mode in modes]),
        term_row=np.array([row for of_mode in terms for row, _ in of_mode], dtype=np.uint32),
        first_part=starts_of([len(of_mode) for of_mode in parts]),
        parts=table[:, :5].astype(np.uint32),
        part_factor=table[:, 5].copy(),
    )


def _orders(degree: int) -> list[tuple[int, int, int]]:
    """All (M, j, v) of one degree."""
    return [
        (degree - 2 * j - v, j, v)
        for j in range(degree // 2 + 1)
        for v in range(degree - 2 * j + 1)
    ]


class _Recursion:
    """Gives each h and H a row on first demand, and notes the step that fills it."""

    def __init__(self) -> None:
        self._row_of: dict[tuple[int, ...], int] = {}
        self.steps: list[tuple[int, ...]] = []
        self.rows: list[int] = []
        for degree in range(MAX_DEGREE + 1):
            for orders in _orders(degree):
                self.across(0, *orders)
            self.rows.append(len(self._row_of))

    def along(self, k: int, v: int) -> int:
        """The row of H(k, v)."""
        if v and (k, v) not in self._row_of:
            self._add(
                (k, v), ALONG, self.along(k + 1, v - 1), self.along(k + 1, max(v - 2, 0)), 1 - v
            )
        return self._row_of.setdefault((k, v), len(self._row_of))

    def across(self, k: int, m: int, j: int, v: int) -> int:
        """The row of h(k, m, j, v)."""
        if j == 0:
            return self.along(k + m, v)
        if (key := (k, m, j, v)) not in self._row_of:
            rows = self.across(k + 1, m + 1, j - 1, v), self.across(k + 1, m, j - 1, v)
            self._add(key, ACROSS, *rows, -2 * (m + j))
        return self._row_of[key]

    def _add(self, key: tuple[int, ...], *step: int) -> None:
        self._row_of[key] = len(self._row_of)
        self.steps.append((self._row_of[key], *step))


_recursion = cache(_Recursion)

_Term = tuple[int, list[tuple[tuple[int, int, int, int], float]]]


@cache
def _modes(a: int, b: int) -> list[list[_Term]]:
    """From cos(mφ) cos(m'φ) = ½ cos((m - m')φ) + ½ cos((m + m')φ), and its like for sines."""
    modes = []
    for m_a, m_b in itertools.product(range(a + 1), range(b + 1)):
        if m_a and m_b:
            modes += [_terms(a, m_a, b, m_b, m, 0.5) for m in (abs(m_a - m_b), m_a + m_b)]
        else:
            modes.append(_terms(a, m_a, b, m_b, m_a + m_b, 1.0))
    return modes


def _terms(a: int, m_a: int, b: int, m_b: int, m: int, share: float) -> list[_Term]:
    """For w = x + iy: w^s w̄^t = Σ_i C(s,i) C(t,i) i! p^-i (2p)^(2i-s-t) D+^(s-i) D-^(t-i)."""
    sums: dict[int, dict[tuple[int, int, int, int], float]] = defaultdict(
        lambda: defaultdict(float)
    )
    for (j_a, z_a, c_a), (j_b, z_b, c_b) in itertools.product(_axial(a, m_a), _axial(b, m_b)):
        t = (m_a + m_b - m) // 2 + j_a + j_b
        for i, v in itertools.product(range(t + 1), range(z_a + z_b + 1)):
            ways = math.comb(m + t, i) * math.perm(t, i) / 2 ** (m + 2 * (t - i))
            row = _recursion().across(0, m, t - i, v)
            sums[row][z_a, z_b, v, m + 2 * t - i] += share * c_a * c_b * ways
    return [(row, list(factors.items())) for row, factors in sorted(sums.items())]


def _axial(l: int, m: int) -> list[tuple[int, int, float]]:
    """C_lm = ρ^m cos(mφ) Σ c ρ^2j z^k, as (j, k, c)."""
    factorial, terms = math.factorial, []
    norm = math.sqrt((2 if m else 1) * factorial(l + m) * factorial(l - m))
    for j in range((l - m) // 2 + 1):
        below = 2 ** (m + 2 * j) * factorial(j) * factorial(m + j) * factorial(l - m - 2 * j)
        terms.append((j, l - 2 * j - m, (-1) ** j * norm / below))
    return terms
