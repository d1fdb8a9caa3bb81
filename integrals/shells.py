"""The functions of one atom: contracted shells, and their packed form for the kernels."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.limits import check_exponents, real_array

MAX_L = 8
"""The highest angular momentum of a shell."""


@dataclass(frozen=True, init=False, eq=False)
class Shell:
    """One or more contracted functions of angular momentum `l` over the same exponents.

    `coefficients` multiply normalised primitives, as basis-set files list them. Give one per
    exponent, or a matrix with a row per exponent and a column per contracted function. Each
    contracted function is normalised when the shell enters a basis.
    """

    l: int
    exponents: Floats
    coefficients: Floats

    def __init__(self, l: int, exponents: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        alphas = np.array(real_array(exponents, "the exponents"), ndmin=1)
        columns = np.array(real_array(coefficients, "the coefficients"), ndmin=1)
        columns = columns[:, None] if columns.ndim == 1 else columns
        if alphas.ndim != 1 or columns.ndim != 2 or len(columns) != len(alphas) or not columns.size:
            raise ValueError(
                f"a shell needs one row of coefficients per exponent, not {columns.shape} "
                f"for {alphas.size} exponents"
            )
        _check_shell(l, alphas, columns)
        check_exponents(alphas.tolist())
        if not columns.any(axis=0).all():
            raise ValueError("all contraction coefficients of a function are zero")
        alphas.flags.writeable = columns.flags.writeable = False
        object.__setattr__(self, "l", int(l))
        object.__setattr__(self, "exponents", alphas)
        object.__setattr__(self, "coefficients", columns)

    def radial_functions(self) -> list[RadialFunction]:
        """The normalised contracted functions of this shell."""
        alphas, power = self.exponents, self.l + 1.5
        cosines = (2 * np.sqrt(np.outer(alphas, alphas)) / np.add.outer(alphas, alphas)) ** power
        # A power of two changes no digit, and keeps the squares of the coefficients in range.
        columns = np.ldexp(self.coefficients, -np.frexp(abs(self.coefficients).max(axis=0))[1])
        norms = np.einsum("if,ij,jf->f", columns, cosines, columns)
        if not (norms > 0).all():
            raise ValueError("the primitives of a contracted function cancel each other")
        weights = primitive_norms(self.l, alphas)[:, None] * columns / np.sqrt(norms)
        return [
            RadialFunction(self.l, tuple(alphas.tolist()), tuple(w)) for w in weights.T.tolist()
        ]


class RadialFunction(NamedTuple):
    """Σ weight · r^l exp(-exponent r²), which multiplies 2l + 1 orthonormal real harmonics."""

    l: int
    exponents: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def moment(self) -> float:
        """Σ weight / exponent^(l + 3/2), to which the function's multipole is proportional."""
        return float(np.sum(np.array(self.weights) / np.array(self.exponents) ** (self.l + 1.5)))


class PackedShells(NamedTuple):
    """An atom's radial functions as flat arrays, in which a shared exponent stands once.

    Shell s has the terms `first_term[s]` to `first_term[s + 1]`. Term t is `weight[t]` times the
    Gaussian of `exponents[primitive[t]]`. Exponents ascend, in the set and in each shell.
    """

    exponents: Floats
    top_l: Indices  # per exponent: the highest l that uses it
    l: Indices
    first_function: Indices  # per shell, and the number of functions at the end
    first_term: Indices
    primitive: Indices
    weight: Floats


class AtomBasis:
    """The functions that sit on one atom. Atoms with equal functions share one object."""

    def __init__(self, functions: tuple[RadialFunction, ...]) -> None:
        for l, exponents, weights in functions:
            _check_shell(l, np.array(exponents), np.array(weights))
        self.functions = functions
        self.size = sum(2 * f.l + 1 for f in functions)
        self.max_l = max((f.l for f in functions), default=0)

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(functions: tuple[RadialFunction, ...]) -> AtomBasis:
        """The shared object for these functions."""
        return AtomBasis(functions)

    @staticmethod
    def from_shells(shells: Iterable[Shell]) -> AtomBasis:
        """The normalised functions of `shells`, in the order given."""
        return AtomBasis.of(tuple(f for shell in shells for f in shell.radial_functions()))

    @cached_property
    def shells(self) -> list[Shell]:
        """One shell per radial function, with coefficients as a basis-set file lists them."""
        return [
            Shell(l, alphas, np.array(weights) / primitive_norms(l, np.array(alphas)))
            for l, alphas, weights in self.functions
        ]

    @cached_property
    def packed(self) -> PackedShells:
        """The form that kernels read."""
        l = np.array([f.l for f in self.functions], dtype=np.int64)
        shell = np.repeat(np.arange(len(l)), [len(f.exponents) for f in self.functions])
        alphas = np.array([alpha for f in self.functions for alpha in f.exponents])
        weight = np.array([w for f in self.functions for w in f.weights])
        order = np.lexsort((alphas, shell))
        order = order[weight[order] != 0]
        exponents, primitive = np.unique(alphas[order], return_inverse=True)
        top_l = np.zeros(len(exponents), dtype=np.int64)
        np.maximum.at(top_l, primitive, l[shell[order]])
        first_term = np.searchsorted(shell[order], np.arange(len(l) + 1))
        first_function = np.concatenate([[0], np.cumsum(2 * l + 1)])
        return PackedShells(
            exponents, top_l, l, first_function, first_term, primitive, weight[order]
        )

    @cached_property
    def function_l(self) -> Indices:
        """The l of each function."""
        return np.repeat(self.packed.l, 2 * self.packed.l + 1)

    @cached_property
    def function_m(self) -> Indices:
        """The m of each function: positive for cosines, negative for sines."""
        return np.array([m for f in self.functions for m in m_values(f.l)], dtype=np.int64)

    @cached_property
    def digest(self) -> str:
        """A hash of the functions' content."""
        return hashlib.sha256(repr(self.functions).encode()).hexdigest()


def m_values(l: int) -> list[int]:
    """The order of m in a shell: -l to l, but x, y, z for p functions."""
    return [1, -1, 0] if l == 1 else list(range(-l, l + 1))


def primitive_norms(l: int, exponents: Floats) -> Floats:
    """The factors that normalise r^l exp(-α r²) over r² dr."""
    return np.sqrt(2 * (2 * exponents) ** (l + 1.5) / math.gamma(l + 1.5))


def _check_shell(l: int, exponents: Floats, coefficients: Floats) -> None:
    if not isinstance(l, Integral) or not 0 <= l <= MAX_L:
        raise ValueError(f"angular momentum must be a whole number from 0 to {MAX_L}, not {l}")
    bad = exponents[~(np.isfinite(exponents) & (exponents > 0))]
    if bad.size:
        raise ValueError(f"exponents must be positive and finite, not {bad[0]}")
    if not np.isfinite(coefficients).all():
        raise ValueError("a contraction coefficient is NaN or infinite")
