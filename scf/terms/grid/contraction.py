"""On one block: from a density matrix to the density, and from a potential to its matrix.

A density has the components ρ, then ∇ρ for a GGA, then τ = ½ Σ |∇ψ|² for a meta-GGA. A potential
holds the derivatives of the energy by these, times the weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import WIDTH, advance, as_lanes, splat, total
from integrals.compiled.scratch import scratch
from integrals.compiled.transfers import put, widened
from integrals.machinery.dense import add_adjoint

TAU = 4
"""The place of τ among the components."""

DERIVATIVES = np.array([[1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])
"""For each axis, the rows of the orbitals that are the derivatives of rows 0 to 3."""


class Contraction:
    """The two matrix products on a block, here for a molecule. The arguments are a `Block`'s."""

    precision: Floats = np.empty(0)  # an array of the type in which it takes the functions' values

    def prepared(self, density: Floats) -> Floats:
        """The density matrices in the form that `multiplier` takes, and `add_product` fills."""
        return density

    def finished(self, half: Floats) -> Floats:
        """The matrices of a potential, from all that `add_product` has added to `half`."""
        return add_adjoint(half)

    def multiplier(self, matrix: Floats, functions: Indices, magnitudes: Indices) -> Multiplier:
        """Applies one prepared density matrix, until this thread makes the next multiplier."""
        part = work("submatrix", len(functions), len(functions), like=matrix)
        gather(matrix, functions, np.full(len(part), len(part)), part)
        return Multiplier(lambda values, out: np.matmul(part, values, out=out), matrix)

    def add_product(
        self, left: Floats, right: Floats, functions: Indices, magnitudes: Indices, half: Floats
    ) -> None:
        """Add left · rightᵀ, summed over the points."""
        part = work("submatrix", len(functions), len(functions), like=left)
        scatter(np.matmul(left, right.T, out=part), functions, np.full(len(part), len(part)), half)


class Multiplier(NamedTuple):
    """`times(values, out)` gives Σ_b D_ab values_b, in the precision of `like`."""

    times: Callable[[Floats, Floats], Floats]
    like: Floats


def density_on(
    orbitals: Floats, matrix: Multiplier, components: int, applied: Floats | None = None
) -> Floats:
    """The (component, point) density of a block's density matrix, in the precision of that.

    The matrix times the functions is left in `applied`, if that is given.
    """
    factors = in_precision(orbitals[: 4 if components > TAU else 1], matrix.like)
    density = work("density", components, orbitals.shape[2])
    product = work("product", *orbitals.shape[1:], like=matrix.like)
    applied = matrix.times(factors[0], product if applied is None else applied)
    _sum_products(applied, orbitals, density[:TAU])
    density[1:TAU] *= 2
    if components > TAU:
        density[TAU], part = 0.0, work("tau", 1, orbitals.shape[2])
        for axis in range(1, 4):
            _sum_products(matrix.times(factors[axis], product), orbitals[axis:], part)
            density[TAU] += 0.5 * part[0]
    return density


def matrix_factors(
    orbitals: Floats, potential: Floats, like: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Pairs whose products add up to half the matrix of `potential`, in the precision of `like`."""
    factors = work("factors", *potential.shape)
    factors[0], factors[1:TAU], factors[TAU:] = (
        0.5 * potential[0],
        potential[1:TAU],
        potential[TAU:] / 4,
    )
    like = min(orbitals, like, key=lambda array: array.itemsize)
    weighted = work("product", *orbitals.shape[1:], like=like)
    for c, left in enumerate(in_precision(orbitals[: 4 if len(potential) > TAU else 1], like)):
        _combine(orbitals[c:], factors[TAU:] if c else factors[:TAU], weighted)
        yield left, weighted


def slopes_of(
    orbitals: Floats, matrix: Multiplier, applied: Floats, potential: Floats
) -> tuple[Floats, Floats]:
    """The gradient of Σ potential · density, by function (n, 3) and by point (3, n).

    `applied` is the matrix times the functions.
    """
    factors = work("factors", *potential.shape)
    factors[:] = potential
    # What multiplies ∂iφ, and then ∂i∂jφ for each j.
    partners = work("partners", 1 if len(potential) == 1 else 4, *orbitals.shape[1:], like=orbitals)
    weighted = work("product", *orbitals.shape[1:], like=orbitals)
    np.multiply(applied, potential[:TAU, None].astype(orbitals.dtype, copy=False), out=partners)
    if len(potential) > 1:
        _combine(orbitals, factors[:TAU], weighted)
        matrix.times(weighted, partners[0])
    for axis in range(1, 4 if len(potential) > TAU else 1):
        partners[axis] += matrix.times(orbitals[axis], weighted) * (0.5 * potential[TAU])
    by_function, by_point = (
        np.zeros((orbitals.shape[1], 3)),
        work("by point", 3, potential.shape[1]),
    )
    _differentiate(orbitals, partners, by_function, by_point)
    return by_function, by_point


def work(purpose: str, *shape: int, like: Floats | None = None) -> Floats:
    """This thread's array for `purpose`, in the precision of `like`."""
    return scratch(purpose, *shape, dtype=float if like is None else like.dtype)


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
    """out[c, p] = Σ_a product[a, p] · orbitals[c, a, p]"""
    batches = product.shape[1] // WIDTH
    for c in range(len(out)):
        sums = as_lanes(out[c])
        for p in range(batches):
            sums[p] = splat(0.0)
    for a in range(len(product)):
        for c in range(len(out)):
            right, sums = orbitals[c, a], as_lanes(out[c])
            for p in range(batches):
                sums[p] += widened(product, a * batches + p) * widened(right, p)


@kernel
def _combine(orbitals: Floats, factors: Floats, out: Floats) -> None:
    """out[a, p] = Σ_c factors[c, p] · orbitals[c, a, p], for one or four components."""
    batches = out.shape[1] // WIDTH
    weights, stride = as_lanes(factors), len(out) * batches
    for a in range(len(out)):
        values = orbitals[0, a]
        for p in range(batches):
            value = weights[p] * widened(values, p)
            if len(factors) > 1:
                for c in range(1, 4):
                    value += weights[c * batches + p] * widened(values, c * stride + p)
            put(out, a * batches + p, value)


@kernel
def _differentiate(
    orbitals: Floats, partners: Floats, by_function: Floats, by_point: Floats
) -> None:
    batches = orbitals.shape[2] // WIDTH
    for p in range(3 * batches):
        as_lanes(by_point)[p] = splat(0.0)
    for a in range(orbitals.shape[1]):
        for axis in range(3):
            along, whole = advance(as_lanes(by_point), axis * batches), splat(0.0)
            for c in range(len(partners)):
                left, right = partners[c, a], orbitals[DERIVATIVES[axis, c], a]
                for p in range(batches):
                    value = 2.0 * widened(left, p) * widened(right, p)
                    along[p] += value
                    whole += value
            by_function[a, axis] = -total(whole)
