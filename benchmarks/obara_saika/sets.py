"""Cartesian Gaussians over shared exponents, and the way from them to an atom's functions.

All monomials x^i y^j z^k stand in one list, by rising degree. A set uses a range of that list.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined
from integrals.shells import MAX_L, AtomBasis, RadialFunction, m_values


def _list_monomials(top: int) -> tuple[Indices, Indices, Indices]:
    powers = np.array(
        [(l - n, n - k, k) for l in range(top + 1) for n in range(l + 1) for k in range(n + 1)]
    )
    number = np.zeros((top + 1,) * 3, dtype=np.uint32)
    number[tuple(powers.T)] = np.arange(len(powers))
    lower = [number[tuple(np.maximum(powers - step, 0).T)] for step in np.eye(3, dtype=int)]
    return powers.astype(np.uint32), number, np.stack(lower, axis=1)


# POWERS[n] is (i, j, k) and NUMBER its inverse. LOWER[n, axis] has one power less, if it has any.
POWERS, NUMBER, LOWER = _list_monomials(2 * MAX_L)
BUILD_AXIS = np.argmax(POWERS > 0, axis=1).astype(np.uint32)


@inlined
def first_monomial(l: int) -> int:
    """The number of monomials of a degree below l."""
    return l * (l + 1) * (l + 2) // 6


class Primitives(NamedTuple):
    """The monomials `first` to `stop`, of the degrees `low` to `top`, on each of the exponents."""

    exponents: Floats
    low: int
    top: int
    first: int
    stop: int

    @staticmethod
    def of(exponents: Floats, low: int, top: int) -> Primitives:
        """All primitives of the degrees `low` to `top`."""
        return Primitives(exponents, low, top, math.comb(low + 2, 3), math.comb(top + 3, 3))

    @property
    def size(self) -> int:
        """The number of primitives. They go exponent by exponent."""
        return len(self.exponents) * (self.stop - self.first)


class ExponentSet(NamedTuple):
    """The functions of an atom that share their exponents."""

    primitives: Primitives
    transformation: Floats  # [primitive, function]: contracts and makes spherical in one step
    functions: Indices  # their places on the atom


@lru_cache(maxsize=256)
def exponent_sets(atom: AtomBasis) -> list[ExponentSet]:
    """An atom's functions, regrouped by their exponents."""
    members = defaultdict(list)
    start = 0
    for function in atom.functions:
        members[function.exponents].append((start, function))
        start += 2 * function.l + 1
    return [_exponent_set(np.array(exponents), of_set) for exponents, of_set in members.items()]


def _exponent_set(exponents: Floats, members: list[tuple[int, RadialFunction]]) -> ExponentSet:
    degrees = [f.l for _, f in members]
    primitives = Primitives.of(exponents, min(degrees), max(degrees))
    monomials = slice(primitives.first, primitives.stop)
    columns = [np.kron(np.c_[list(f.weights)], _spherical(f.l)[monomials]) for _, f in members]
    places = [start + np.arange(2 * f.l + 1) for start, f in members]
    return ExponentSet(primitives, np.hstack(columns), np.concatenate(places))


def multiply(a: Primitives, b: Primitives) -> tuple[Primitives, Indices]:
    """The products of primitives on one centre, and the place of each [a, b] among them."""
    exponents = np.add.outer(a.exponents, b.exponents)
    products = Primitives.of(exponents.ravel(), a.low + b.low, a.top + b.top)
    powers = POWERS[a.first : a.stop, None] + POWERS[b.first : b.stop]
    monomial = NUMBER[powers[..., 0], powers[..., 1], powers[..., 2]] - products.first
    starts = np.arange(exponents.size).reshape(exponents.shape) * (products.stop - products.first)
    return products, (starts[:, None, :, None] + monomial[:, None]).reshape(a.size, b.size)


def harmonic_polynomial(l: int, m: int) -> tuple[Fraction, dict[tuple[int, int, int], int]]:
    """(N, P) with r^l Y_lm = √(N/4π) Σ P[i, j, k] x^i y^j z^k, in exact arithmetic.

    It is the real or imaginary part of (x + iy)^|m| times the |m|-th derivative of Legendre's
    polynomial, whose terms z^(l-|m|-2t) r^2t are multiplied out.
    """
    mu = abs(m)
    terms: Counter[tuple[int, int, int]] = Counter()
    for t, s in product(range((l - mu) // 2 + 1), range(m < 0, mu + 1, 2)):
        legendre = math.comb(l, t) * math.comb(2 * l - 2 * t, l) * math.perm(l - 2 * t, mu)
        factor = (-1) ** (t + s // 2) * legendre * math.comb(mu, s)
        for p, q in product(range(t + 1), repeat=2):
            if p + q <= t:
                powers = mu - s + 2 * p, s + 2 * q, l - mu - 2 * p - 2 * q
                terms[powers] += factor * math.comb(t, p) * math.comb(t - p, q)
    return Fraction((2 * l + 1) * (2 if m else 1), 4**l * math.perm(l + mu, 2 * mu)), dict(terms)


@cache
def _spherical(l: int) -> Floats:
    """[monomial, m]: the coefficients of r^l Y_lm."""
    matrix = np.zeros((len(POWERS), 2 * l + 1))
    for column, m in enumerate(m_values(l)):
        norm, terms = harmonic_polynomial(l, m)
        for powers, coefficient in terms.items():
            matrix[NUMBER[powers], column] = coefficient * math.sqrt(norm / (4 * math.pi))
    return matrix
