"""On one block: from a density matrix to the density, and from a potential to its matrix.

A density has the components ρ, then ∇ρ for a GGA, then τ = ½ Σ |∇ψ|² for a meta-GGA. A potential
holds the derivatives of the energy by these, times the weights.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import for_kernels, kernel, returns_array, subroutine
from integrals.compiled.lanes import WIDTH, advance, as_lanes
from integrals.compiled.scratch import scratch, shaped
from integrals.compiled.tiles import as_vectors, tile_like
from integrals.compiled.transfers import put

TAU = 4
"""The place of τ among the components."""

DENORMAL = 1e-18
"""A product of two smaller numbers would be denormal in single precision, and very slow."""

_FLUSH = 1e-11  # adding and subtracting it clears such numbers too


class Precision(NamedTuple):
    """That in which the functions' values are `stored`, and that in which they are `computed`.

    With `corner`, a staircase takes its largest products in double precision.
    """

    stored: type
    computed: type
    corner: bool = False


DOUBLE, SINGLE = Precision(float, float), Precision(np.float32, np.float32)
ROUNDED, MIXED = Precision(np.float32, float), Precision(np.float32, float, corner=True)


class Room(NamedTuple):
    """One thread's flat work arrays for `Products`. All but `corners` and `wide` are as stored."""

    numbers: Indices  # [list, function]
    parts: Floats  # [spin, element of the block's matrix]
    corners: Floats
    wide: Floats  # [factor or product, value]
    sums: Floats  # the same, and then the phases
    product: Floats
    factors: Floats

    @staticmethod
    def of(
        precision: Precision,
        spins: int,
        points: int,
        size: int,
        side: int = 0,
        functions: int = 0,
        sums: int = 0,
    ) -> Room:
        """For values of `size` rows, and a matrix of as many or else of this `side`."""
        stored, square = precision.stored, (side or size) ** 2
        return Room(
            scratch("numbers", 8, functions, dtype=np.int64),
            scratch("parts", spins, square, dtype=stored),
            scratch("corners", spins * precision.corner, square),
            scratch("wide", 2 * precision.corner, size * points),
            scratch("Bloch sums", 3, sums, dtype=stored),
            scratch("product", size * points, dtype=stored),
            scratch("factors", (TAU + 1) * points, dtype=stored),
        )


@for_kernels
class Products(Protocol):
    """The two matrix products on one block, as a named tuple whose methods kernels call.

    Attributes:
        size: the rows of the values that they take.
        rows: that of each of the block's functions. A function with ~row adds to what is there.
        starts_empty: whether all rows must be cleared for that.
    """

    room: Room
    size: int
    rows: Indices
    starts_empty: bool

    def load(self, matrix: Floats, spin: int) -> None:
        """Make ready for `times` with this spin's prepared matrix."""

    def times(self, matrix: Floats, spin: int, values: Floats, out: Floats) -> None:
        """out_a = Σ_b D_ab values_b"""

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        """Add left · rightᵀ, summed over the points. Other threads may add to `half` too."""


@for_kernels
class ProductTables(Protocol):
    """What kernels need of a `Contraction`, as a named tuple."""

    def on(self, images: Indices, magnitudes: Indices, room: Room) -> Products:
        """For these functions of the grid, with their magnitudes on one block."""


class Contraction(Protocol):
    """How a grid takes its matrices.

    Attributes:
        tables: its `ProductTables`.
        shape: that of one spin's prepared matrix.
    """

    tables: Any
    shape: tuple[int, int, int]

    def prepared(self, density: Floats) -> Floats:
        """The density matrices as (spin, k, row, column), which `Products` take and fill."""

    def finished(self, half: Floats) -> Floats:
        """The matrices of a potential, from all that `Products` have added to `half`."""

    def room(self, precision: Precision, spins: int, points: int, functions: int) -> Room:
        """For blocks with at most so many points and functions."""


@subroutine
def add_density(
    products: Products, matrix: Floats, spin: int, orbitals: Floats, applied: Floats, rho: Floats
) -> None:
    """Add the (component, point) density of a matrix. `applied` becomes it times the functions."""
    size, count, room = products.size, rho.shape[1], products.room
    sums, product = (
        shaped(room.factors, min(len(rho), TAU), count),
        shaped(room.product, size, count),
    )
    products.load(matrix, spin)
    products.times(matrix, spin, orbitals[0], applied)
    _sum_products(applied, orbitals, sums)
    for c in range(len(sums)):
        for p in range(count):
            rho[c, p] += (2.0 if c else 1.0) * sums[c, p]
    for axis in range(1, 4 if len(rho) > TAU else 1):
        products.times(matrix, spin, orbitals[axis], product)
        _sum_products(product, orbitals[axis:], sums[:1])
        for p in range(count):
            rho[TAU, p] += 0.5 * sums[0, p]


@subroutine
def add_matrix(products: Products, orbitals: Floats, potential: Floats, half: Floats) -> None:
    """Add half the matrix of a potential."""
    factors = _rounded(potential, 0.5, 0.25, products.room)
    weighted = shaped(products.room.product, products.size, potential.shape[1])
    for c in range(4 if len(potential) > TAU else 1):
        _combine(orbitals[c:], factors[TAU:] if c else factors[:TAU], weighted)
        products.add_product(orbitals[c], weighted, half)


@kernel
def add_densities(products: Products, matrices: Floats, orbitals: Floats, rho: Floats) -> None:
    """`add_density` for many matrices, from Python."""
    applied = shaped(products.room.product, products.size, orbitals.shape[2])
    for n in range(len(rho)):
        add_density(products, matrices[n], 0, orbitals, applied, rho[n])


@kernel
def add_matrices(products: Products, orbitals: Floats, potentials: Floats, halves: Floats) -> None:
    """`add_matrix` for many potentials, from Python."""
    for n in range(len(potentials)):
        add_matrix(products, orbitals, potentials[n], halves[n])


class Partners(NamedTuple):
    """Half the derivatives of Σ potential · density by the functions' values and gradients.

    That by ∂jφ is `applied` times the potential's component j, plus any `through_tau`.
    """

    of_values: Floats
    applied: Floats
    potential: Floats
    through_tau: Floats


@subroutine
def partners_of(
    products: Products,
    matrix: Floats,
    spin: int,
    orbitals: Floats,
    applied: Floats,
    potential: Floats,
    flat: Floats,
) -> Partners:
    """After `add_density` for this spin. They take their place in `flat`."""
    factors, (size, count) = _rounded(potential, 1.0, 0.5, products.room), applied.shape
    weighted = shaped(products.room.product, size, count)
    partners = shaped(flat, 4 if len(potential) > TAU else 1, size, count)
    if len(potential) > 1:
        _combine(orbitals, factors[:TAU], weighted)
        products.times(matrix, spin, weighted, partners[0])
    else:
        _combine(shaped(applied, 1, size, count), factors, partners[0])
    for axis in range(1, len(partners)):
        _combine(orbitals[axis:], factors[TAU:], weighted)
        products.times(matrix, spin, weighted, partners[axis])
    return Partners(partners[0], applied, factors, partners[1:])


@returns_array
def _rounded(potential: Floats, of_density: float, of_tau: float, room: Room) -> Floats:
    """In the stored precision, with these factors on two of its components."""
    factors = shaped(room.factors, len(potential), potential.shape[1])
    for c in range(len(potential)):
        scale = of_density if c == 0 else of_tau if c == TAU else 1.0
        for p in range(potential.shape[1]):
            factors[c, p] = scale * potential[c, p] * (abs(potential[c, p]) > DENORMAL)
    return factors


def in_precision(values: Floats, precision: Any) -> Floats:
    """The values as numbers of this type."""
    if values.dtype == precision:
        return values
    rounded = scratch("rounded", *values.shape, dtype=precision)
    _round(values, rounded)
    return rounded


@kernel
def _round(values: Floats, out: Floats) -> None:
    for i in range(values.size // WIDTH):
        put(out, i, as_lanes(values)[i])


@subroutine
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


@subroutine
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
