"""On one block: from a density matrix to the density, and from a potential to its matrix.

A density has the components ρ, then ∇ρ for a GGA, then τ = ½ Σ |∇ψ|² for a meta-GGA. A potential
holds the derivatives of the energy by these, times the weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import WIDTH, advance, as_lanes
from integrals.compiled.scratch import scratch
from integrals.compiled.tiles import as_vectors, tile_like
from integrals.compiled.transfers import put
from integrals.machinery.dense import add_adjoint

TAU = 4
"""The place of τ among the components."""

_FLUSH = 1e-11  # adding and subtracting it clears what would be denormal in a product, and slow

Multiplier: TypeAlias = Callable[[Floats, Floats], Floats]
"""Given the values and an array for the result, gives Σ_b D_ab values_b."""


class Precision(NamedTuple):
    """That in which the functions' values are `stored`, and that in which they are `computed`.

    With `corner`, a staircase takes its largest products in double precision.
    """

    stored: type
    computed: type
    corner: bool = False


DOUBLE, SINGLE = Precision(float, float), Precision(np.float32, np.float32)
ROUNDED, MIXED = Precision(np.float32, float), Precision(np.float32, float, corner=True)


class Contraction:
    """How a grid takes its matrices, here for a molecule."""

    def prepared(self, density: Floats) -> Floats:
        """The density matrices in the form that `Products` take and fill."""
        return density

    def finished(self, half: Floats) -> Floats:
        """The matrices of a potential, from all that `Products` have added to `half`."""
        return add_adjoint(half)

    def on(self, functions: Indices, magnitudes: Indices, precision: Precision) -> Products:
        """For those of a `Block`."""
        return Products(functions, precision)


class Products:
    """The two matrix products on one block.

    Attributes:
        size: the rows of the values that they take.
        rows: that of each of the block's functions. A function with ~row adds to an earlier one.
    """

    def __init__(self, functions: Indices, precision: Precision) -> None:
        self.size, self.rows, self.precision = len(functions), np.arange(len(functions)), precision
        self._functions, self._widths = functions, np.full(self.size, self.size)

    def multiplier(self, matrix: Floats, spin: int = 0) -> Multiplier:
        """Applies one prepared density matrix, until this thread makes the next for that spin."""
        part = self._square(spin)
        gather(matrix, self._functions, self._widths, part)
        return lambda values, out: np.matmul(part, values, out=out)

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        """Add left · rightᵀ, summed over the points."""
        scatter(np.matmul(left, right.T, out=self._square(0)), self._functions, self._widths, half)

    def _square(self, spin: int) -> Floats:
        return scratch(f"submatrix {spin}", self.size, self.size, dtype=self.precision.stored)


def density_on(
    orbitals: Floats, times: Multiplier, components: int, applied: Floats | None = None
) -> Floats:
    """The (component, point) density of a block's density matrix.

    The matrix times the functions is left in `applied`, if that is given.
    """
    density = work("density", components, orbitals.shape[2], like=orbitals)
    product = work("product", *orbitals.shape[1:], like=orbitals)
    applied = times(orbitals[0], product if applied is None else applied)
    _sum_products(applied, orbitals, density[:TAU])
    density[1:TAU] *= 2
    if components > TAU:
        density[TAU], part = 0.0, work("tau", 1, orbitals.shape[2], like=orbitals)
        for axis in range(1, 4):
            _sum_products(times(orbitals[axis], product), orbitals[axis:], part)
            density[TAU] += 0.5 * part[0]
    return density


def matrix_factors(orbitals: Floats, potential: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Pairs whose products add up to half the matrix of `potential`."""
    factors = _rounded(potential * np.array([0.5, 1, 1, 1, 0.25])[: len(potential), None], orbitals)
    weighted = work("product", *orbitals.shape[1:], like=orbitals)
    for c, left in enumerate(orbitals[: 4 if len(potential) > TAU else 1]):
        _combine(orbitals[c:], factors[TAU:] if c else factors[:TAU], weighted)
        yield left, weighted


class Partners(NamedTuple):
    """Half the derivatives of Σ potential · density by the functions' values and gradients.

    That by ∂jφ is `applied` times the potential's component j, plus any `through_tau`.
    """

    of_values: Floats
    applied: Floats
    potential: Floats
    through_tau: Floats

    @staticmethod
    def of(orbitals: Floats, times: Multiplier, applied: Floats, potential: Floats) -> Partners:
        """`applied` is the matrix times the functions."""
        factors, shape = _rounded(potential, orbitals), orbitals.shape[1:]
        partners = work("partners", 4 if len(potential) > TAU else 1, *shape, like=orbitals)
        if len(potential) > 1:
            _combine(orbitals, factors[:TAU], weighted := work("product", *shape, like=orbitals))
            times(weighted, partners[0])
        else:
            _combine(applied[None], factors, partners[0])
        for axis in range(1, len(partners)):
            times(orbitals[axis], partners[axis])[:] *= 0.5 * factors[TAU]
        return Partners(partners[0], applied, factors, partners[1:])


def work(purpose: str, *shape: int, like: Floats | None = None) -> Floats:
    """This thread's array for `purpose`, in the precision of `like`."""
    return scratch(purpose, *shape, dtype=float if like is None else like.dtype)


def _rounded(potential: Floats, like: Floats) -> Floats:
    factors = work("factors", *potential.shape, like=like)
    factors[:] = potential * (abs(potential) > 1e-18)
    return factors


def in_precision(values: Floats, like: Floats) -> Floats:
    """The values in the precision of `like`."""
    if like.dtype == values.dtype:
        return values
    rounded = work("rounded", *values.shape, like=like)
    _round(values, rounded)
    return rounded


@kernel
def _round(values: Floats, out: Floats) -> None:
    for i in range(values.size // WIDTH):
        put(out, i, as_lanes(values)[i])


@kernel
def gather(matrix: Floats, functions: Indices, widths: Indices, part: Floats) -> None:
    """Copy the submatrix of `functions` into `part`, each row up to its width."""
    for i in range(len(functions)):
        row = matrix[functions[i]]
        for j in range(widths[i]):
            part[i, j] = row[np.uint64(functions[j])]


@kernel
def scatter(part: Floats, functions: Indices, widths: Indices, matrix: Floats) -> None:
    """Add it back."""
    for i in range(len(functions)):
        row = matrix[functions[i]]
        for j in range(widths[i]):
            row[np.uint64(functions[j])] += part[i, j]


@kernel
def _sum_products(product: Floats, orbitals: Floats, out: Floats) -> None:
    """out[c, p] = Σ_a product[a, p] · orbitals[c, a, p], from the last row, which may be least."""
    n, sums = product.shape[1] // WIDTH, as_vectors(out)
    for p in range(len(out) * n):
        sums[p] = tile_like(sums, 0.0)
    for a in range(len(product) - 1, -1, -1):
        left = as_vectors(product[a])
        for c in range(len(out)):
            right, of_component = as_vectors(orbitals[c, a]), advance(sums, c * n)
            for p in range(n):
                of_component[p] += left[p] * right[p]


@kernel
def _combine(orbitals: Floats, factors: Floats, out: Floats) -> None:
    """out[a, p] = Σ_c factors[c, p] · orbitals[c, a, p], for one or four components."""
    n = out.shape[1] // WIDTH
    weights, stride = as_vectors(factors), len(out) * n
    for a in range(len(out)):
        values, target = as_vectors(orbitals[0, a]), as_vectors(out[a])
        for p in range(n):
            value = weights[p] * values[p]
            if len(factors) > 1:
                for c in range(1, 4):
                    value += weights[c * n + p] * values[c * stride + p]
            target[p] = value + _FLUSH - _FLUSH
