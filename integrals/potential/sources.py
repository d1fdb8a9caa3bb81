"""Expansions in atom-centred functions, as the sources of a potential.

On a unit Gaussian charge of exponent p at R, the function C_lm(r) exp(-αr²) has the potential

    2π α^(-l-3/2) · C_lm(R) f_l(R²),      f_n = ρ^(n+1/2) F_n(ρR²),      1/ρ = 1/p + 1/α

and a Hermite Gaussian feels the derivatives of that by R. Those of f_n are multiples of f_(n+1).
Those of an exponent's polynomial Σ c C_lm are sums of lower harmonics, whose coefficients are its
*amplitudes*. Far away f_n forgets ρ, so each exponent has a second set: with all tighter ones.
"""

from __future__ import annotations

import itertools
import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.flat import starts_of
from integrals.harmonics import lowering, shell_of
from integrals.potential.hermite import MAX_DEGREE, NUMBER, POWERS
from integrals.shells import MAX_L, AtomBasis
from integrals.shg.scalars import terms_of

STRIDE = MAX_DEGREE + 1
"""The product of derivative a of the polynomial with derivative k of f stands at a·STRIDE + k."""

_DEGREES = POWERS.sum(axis=1)

AMPLITUDES = np.array([np.sum(np.maximum(l + 1 - _DEGREES, 0) ** 2) for l in range(MAX_L + 1)])
"""How many one set has, by the highest l. They go by derivative, then by harmonic."""


class Sources(NamedTuple):
    """The exponents of a basis, each atom's widest first."""

    centres: Floats
    first_exponent: Indices  # per atom
    widths: Floats  # 1/α
    top_l: Indices  # of this exponent and all tighter ones
    first: Indices  # per exponent: its amplitudes

    @staticmethod
    def of(basis: Basis) -> Sources:
        """Those of `basis`."""
        top_l = np.concatenate([_top_l(atom) for atom in basis.atoms])
        return Sources(
            centres=basis.centres,
            first_exponent=starts_of([len(atom.packed.exponents) for atom in basis.atoms]),
            widths=1 / np.concatenate([atom.packed.exponents for atom in basis.atoms]),
            top_l=top_l,
            first=starts_of(2 * AMPLITUDES[top_l]),
        )


class Leibniz(NamedTuple):
    """Each derivative of (polynomial · f) as Σ weight · monomial(R) · product of derivatives."""

    bounds: Indices  # [triple, d]: its first term that differentiates the polynomial d times
    product: Indices
    monomial: Indices
    weight: Floats


@cache
def leibniz(degree: int) -> Leibniz:
    """The terms for all triples up to `degree`."""
    terms = []
    for h in np.flatnonzero(degree >= _DEGREES).tolist():
        for choice in itertools.product(*map(_along_axis, POWERS[h].tolist())):
            on_polynomial, orders, powers, factors = zip(*choice, strict=True)
            if sum(on_polynomial) <= MAX_L:
                product = int(NUMBER[on_polynomial]) * STRIDE + sum(orders)
                key = h * (MAX_L + 2) + sum(on_polynomial)
                terms.append((key, product, int(NUMBER[powers]), math.prod(factors)))
    keys, products, monomials, weights = np.array(sorted(terms)).T
    bounds = np.searchsorted(keys, np.arange((h + 1) * (MAX_L + 2))).reshape(h + 1, -1)
    indices = (array.astype(np.uint32) for array in (bounds, products, monomials))
    return Leibniz(*indices, weights.copy())  # type: ignore[call-arg]


@cache
def _along_axis(t: int) -> list[tuple[int, int, int, float]]:
    """∂^t (P f_0) = Σ factor · ∂^a P · x^n f_k, as (a, k, n, factor)."""
    terms = []
    for a in range(t + 1):
        for j in range((t - a) // 2 + 1):
            n = t - a - 2 * j
            ways = math.factorial(t) / math.prod(map(math.factorial, (a, j, n))) / 2**j
            terms.append((a, n + j, n, ways * (-2) ** (n + j)))
    return terms


@lru_cache(maxsize=256)
def amplitude_map(atom: AtomBasis) -> sparse.csr_array:
    """The matrix from the coefficients of an atom's functions to its amplitudes."""
    packed, top_l = atom.packed, _top_l(atom)
    shell, alpha, weight = terms_of(packed)
    l = packed.l[shell]
    term, m = np.nonzero(np.arange(2 * atom.max_l + 1) <= 2 * l[:, None])
    harmonic, function = l[term] ** 2 + m, packed.first_function[shell[term]] + m
    moment = (2 * np.pi * weight / alpha ** (l + 1.5))[term]
    blocks = [sparse.csr_array((0, atom.size))]
    for i, top in enumerate(top_l.tolist()):
        for chosen in packed.primitive[term] == i, packed.primitive[term] >= i:
            entries = moment[chosen], (harmonic[chosen], function[chosen])
            blocks.append(
                _derivatives(top) @ sparse.csr_array(entries, ((top + 1) ** 2, atom.size))
            )
    return sparse.vstack(blocks, "csr")


@cache
def _derivatives(top: int) -> sparse.csr_array:
    """From the coefficients of the harmonics up to `top` to those of all their derivatives."""
    size = (top + 1) ** 2
    by_axis = np.zeros((3, size, size))
    for l in range(1, top + 1):
        by_axis[:, shell_of(l - 1), shell_of(l)] = lowering(l, 1).transpose(1, 2, 0)
    whole = [np.eye(size)]
    for powers in POWERS[top >= _DEGREES][1:]:
        axis = powers.argmax()
        whole.append(by_axis[axis] @ whole[NUMBER[tuple(powers - np.eye(3, dtype=int)[axis])]])
    rows = [
        derivative[: (top + 1 - d) ** 2] for derivative, d in zip(whole, _DEGREES, strict=False)
    ]
    return sparse.csr_array(np.vstack(rows))


def _top_l(atom: AtomBasis) -> Indices:
    return np.maximum.accumulate(atom.packed.top_l[::-1])[::-1]
