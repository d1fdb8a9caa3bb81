"""Products of two primitives: which matter, and between their Hermite Gaussians and a matrix.

Matrices are over Cartesian functions. A product is a row (a, b, i, j): two atoms with b ≤ a, and an
exponent of each. Its Hermite Gaussians stand at `place`, `place + WIDTH`, ... in a flat array.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import WIDTH
from integrals.flat import FlatBasis
from integrals.potential.hermite import NUMBER, POWERS, add_product, count_below, expand, integral


class CartesianShells(NamedTuple):
    """A basis with each shell's harmonics replaced by the monomials of its degree."""

    flat: FlatBasis
    first: Indices  # per shell: its first monomial
    weights: Floats  # [shell, exponent of its atom]
    largest: Floats  # per exponent: its largest weight


class Workspace(NamedTuple):
    """What describes the current product."""

    e: Floats  # [axis, i, j, t]
    hermite: Floats


@kernel
def list_products(shells: CartesianShells, a: int, negligible: float, products: Indices) -> int:
    """Fill in the products of atom a with the atoms b ≤ a that matter, and return their number."""
    flat, count = shells.flat, 0
    for b in range(a + 1):
        r2 = 0.0
        for axis in range(3):
            r2 += (flat.centres[a, axis] - flat.centres[b, axis]) ** 2
        for i in range(flat.first_exponent[a], flat.first_exponent[a + 1]):
            for j in range(flat.first_exponent[b], flat.first_exponent[b + 1]):
                alpha, beta = flat.exponents[i], flat.exponents[j]
                p = alpha + beta
                if alpha * beta * r2 > 60 * p:
                    break
                bound = _charge(alpha, beta, r2) * shells.largest[i] * shells.largest[j]
                width, length = math.sqrt(2 / p), math.sqrt(r2)
                for n in range(flat.top_l[i] + flat.top_l[j]):
                    bound *= width + length * (beta if n < flat.top_l[i] else alpha) / p
                if bound >= negligible:
                    row = products[count]
                    row[0], row[1], row[2], row[3] = a, b, i, j
                    count += 1
    return count


@kernel
def from_matrix(
    shells: CartesianShells,
    products: Indices,
    places: Indices,
    work: Workspace,
    matrix: Floats,
    densities: Floats,
) -> None:
    """The Hermite coefficients of each product's part of a symmetric density matrix."""
    flat = shells.flat
    for k in range(len(products)):
        a, b, i, j = products[k, 0], products[k, 1], products[k, 2], products[k, 3]
        charge = _prepare(flat, a, b, i, j, 0, work) * (1 if a == b else 2)
        count = count_below(flat.top_l[i] + flat.top_l[j] + 1)
        for h in range(count):
            work.hermite[h] = 0.0
        for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
            left = charge * shells.weights[s, i - flat.first_exponent[a]]
            for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
                both = left * shells.weights[t, j - flat.first_exponent[b]]
                (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
                for m in range(m0, m1 if both else 0):
                    for n in range(n0, n1):
                        weight = both * matrix[shells.first[s] + m - m0, shells.first[t] + n - n0]
                        add_product(work.e, POWERS[m], POWERS[n], weight, work.hermite)
        for h in range(count):
            densities[places[k] + WIDTH * h] = work.hermite[h]


@kernel
def to_matrix(
    shells: CartesianShells,
    products: Indices,
    places: Indices,
    work: Workspace,
    potentials: Floats,
    matrix: Floats,
) -> None:
    """Add the products' integrals to the blocks (a, b), from those of their Hermite Gaussians."""
    flat = shells.flat
    for k in range(len(products)):
        a, b, i, j = products[k, 0], products[k, 1], products[k, 2], products[k, 3]
        charge = _prepare(flat, a, b, i, j, 0, work)
        for h in range(count_below(flat.top_l[i] + flat.top_l[j] + 1)):
            work.hermite[h] = potentials[places[k] + WIDTH * h]
        for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
            left = charge * shells.weights[s, i - flat.first_exponent[a]]
            for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
                both = left * shells.weights[t, j - flat.first_exponent[b]]
                (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
                for m in range(m0, m1 if both else 0):
                    powers = POWERS[m, 0], POWERS[m, 1], POWERS[m, 2]
                    for n in range(n0, n1):
                        value = both * integral(work.e, powers, POWERS[n], work.hermite)
                        matrix[shells.first[s] + m - m0, shells.first[t] + n - n0] += value


@kernel
def to_slopes(
    shells: CartesianShells,
    products: Indices,
    places: Indices,
    work: Workspace,
    potentials: Floats,
    matrices: Floats,
) -> None:
    """`to_matrix` for the derivatives by the first centre, which fills (a, b) and (b, a)."""
    flat = shells.flat
    for k in range(len(products)):
        a, b, i, j = products[k, 0], products[k, 1], products[k, 2], products[k, 3]
        for h in range(count_below(flat.top_l[i] + flat.top_l[j] + 2)):
            work.hermite[h] = potentials[places[k] + WIDTH * h]
        for _ in range(1 if a == b else 2):
            charge = _prepare(flat, a, b, i, j, 1, work)
            for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
                left = charge * shells.weights[s, i - flat.first_exponent[a]]
                for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
                    both = left * shells.weights[t, j - flat.first_exponent[b]]
                    (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
                    for m in range(m0, m1 if both else 0):
                        for n in range(n0, n1):
                            row, column = shells.first[s] + m - m0, shells.first[t] + n - n0
                            for axis in range(3):
                                slope = _slope(work, flat.exponents[i], POWERS[m], POWERS[n], axis)
                                matrices[axis, row, column] += both * slope
            a, b, i, j = b, a, j, i


@kernel
def add_slopes(
    shells: CartesianShells,
    products: Indices,
    places: Indices,
    work: Workspace,
    potentials: Floats,
    matrix: Floats,
    densities: Floats,
    out: Floats,
) -> None:
    """Add the gradient of a density's energy in a fixed potential, given to one degree more.

    Moving both atoms moves the Hermite Gaussians and nothing else, which gives the slope by b.
    """
    flat = shells.flat
    for k in range(len(products)):
        a, b, i, j = products[k, 0], products[k, 1], products[k, 2], products[k, 3]
        degree = flat.top_l[i] + flat.top_l[j]
        for h in range(count_below(degree + 2)):
            work.hermite[h] = potentials[places[k] + WIDTH * h]
        for h in range(count_below(degree + 1)):
            x, y, z = POWERS[h, 0], POWERS[h, 1], POWERS[h, 2]
            for axis in range(3):
                raised = NUMBER[x + (axis == 0), y + (axis == 1), z + (axis == 2)]
                out[b, axis] += densities[places[k] + WIDTH * h] * work.hermite[raised]
        if a == b:
            continue
        charge = 2 * _prepare(flat, a, b, i, j, 1, work)
        for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
            left = charge * shells.weights[s, i - flat.first_exponent[a]]
            for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
                both = left * shells.weights[t, j - flat.first_exponent[b]]
                (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
                for m in range(m0, m1 if both else 0):
                    for n in range(n0, n1):
                        weight = both * matrix[shells.first[s] + m - m0, shells.first[t] + n - n0]
                        for axis in range(3):
                            slope = _slope(work, flat.exponents[i], POWERS[m], POWERS[n], axis)
                            out[a, axis] += weight * slope
                            out[b, axis] -= weight * slope


@inlined
def _charge(alpha: float, beta: float, r2: float) -> float:
    """That of the product of two s-type Gaussians."""
    p = alpha + beta
    return math.exp(-alpha * beta / p * r2) * (math.pi / p) * math.sqrt(math.pi / p)


@subroutine
def _prepare(flat: FlatBasis, a: int, b: int, i: int, j: int, deriv: int, work: Workspace) -> float:
    """Expand the product of the exponents i and j, and return its charge."""
    alpha, beta, r2 = flat.exponents[i], flat.exponents[j], 0.0
    for axis in range(3):
        gap = flat.centres[a, axis] - flat.centres[b, axis]
        expand(alpha, beta, gap, flat.top_l[i] + deriv, flat.top_l[j], work.e[axis])
        r2 += gap * gap
    return _charge(alpha, beta, r2)


@inlined
def _monomials(shells: CartesianShells, shell: int) -> tuple[int, int]:
    """A shell's range in `POWERS`."""
    return count_below(shells.flat.l[shell]), count_below(shells.flat.l[shell] + 1)


@inlined
def _slope(work: Workspace, alpha: float, a: Indices, b: Indices, axis: int) -> float:
    """By its centre, x^n exp(-αx²) has the derivative (2α x^(n+1) - n x^(n-1)) exp(-αx²)."""
    result = 0.0
    for step in range(-1 if a[axis] else 1, 2, 2):
        powers = a[0] + step * (axis == 0), a[1] + step * (axis == 1), a[2] + step * (axis == 2)
        result += (2 * alpha if step > 0 else -a[axis]) * integral(work.e, powers, b, work.hermite)
    return result
