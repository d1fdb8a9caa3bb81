"""The potential matrix and its gradient over Cartesian functions, for the pairs of one atom."""

from __future__ import annotations

import math
from typing import NamedTuple

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import WIDTH, LanePointer, lane, local_lanes, splat, total
from integrals.flat import FlatBasis
from integrals.potential.hermite import (
    COUNT,
    NUMBER,
    POWERS,
    Sources,
    add_product,
    coulomb_of_batch,
    count_below,
    expand,
    integral,
)

_NEGLIGIBLE = 1e-13  # a bound on the charge of a product of primitives


class CartesianShells(NamedTuple):
    """A basis with each shell's harmonics replaced by the monomials of its degree."""

    flat: FlatBasis
    first: Indices  # per shell: its first monomial
    weights: Floats  # [shell, exponent of its atom]
    largest: Floats  # per exponent: its largest weight


class Workspace(NamedTuple):
    """What describes the current pair of primitives."""

    centre: Floats
    e: Floats  # [axis, i, j, t]
    potential: Floats  # per Hermite Gaussian
    density: Floats


@subroutine
def _prepare(
    shells: CartesianShells, a: int, b: int, i: int, j: int, deriv: int, work: Workspace
) -> float:
    """Expand the product of the exponents i and j. Returns its charge, or 0 if it is negligible."""
    flat = shells.flat
    alpha, beta, r2 = flat.exponents[i], flat.exponents[j], 0.0
    p = alpha + beta
    for axis in range(3):
        r2 += (flat.centres[a, axis] - flat.centres[b, axis]) ** 2
    if alpha * beta * r2 > 60 * p:
        return 0.0
    charge = math.exp(-alpha * beta / p * r2) * (math.pi / p) * math.sqrt(math.pi / p)
    bound = charge * shells.largest[i] * shells.largest[j]
    width = math.sqrt(2 / p)
    length = math.sqrt(r2)
    for n in range(flat.top_l[i] + flat.top_l[j]):
        bound *= width + length * (beta if n < flat.top_l[i] else alpha) / p
    if bound < _NEGLIGIBLE:
        return 0.0
    for axis in range(3):
        gap = flat.centres[a, axis] - flat.centres[b, axis]
        work.centre[axis] = flat.centres[a, axis] - beta / p * gap
        expand(alpha, beta, gap, flat.top_l[i] + deriv, flat.top_l[j], work.e[axis])
    return charge


@inlined
def _monomials(shells: CartesianShells, shell: int) -> tuple[int, int]:
    """A shell's range in `POWERS`."""
    return count_below(shells.flat.l[shell]), count_below(shells.flat.l[shell] + 1)


@kernel
def potential_rows(
    shells: CartesianShells, sources: Sources, a: int, work: Workspace, matrix: Floats
) -> None:
    """Add the blocks of atom a with all atoms b ≤ a to `matrix`."""
    flat, values, sums = shells.flat, local_lanes(COUNT), local_lanes(COUNT)
    for b in range(a + 1):
        for i in range(flat.first_exponent[a], flat.first_exponent[a + 1]):
            for j in range(flat.first_exponent[b], flat.first_exponent[b + 1]):
                charge = _prepare(shells, a, b, i, j, 0, work)
                if charge == 0:
                    continue
                p, degree = flat.exponents[i] + flat.exponents[j], flat.top_l[i] + flat.top_l[j]
                for h in range(count_below(degree + 1)):
                    sums[h] = splat(0.0)
                for batch in range(len(sources.atoms)):
                    coulomb_of_batch(sources, batch, p, work.centre, degree, values)
                    for h in range(count_below(degree + 1)):
                        sums[h] += values[h]
                for h in range(count_below(degree + 1)):
                    work.potential[h] = charge * total(sums[h])
                _add_integrals(shells, a, b, i, j, work, matrix)


@inlined
def _add_integrals(
    shells: CartesianShells, a: int, b: int, i: int, j: int, work: Workspace, matrix: Floats
) -> None:
    flat = shells.flat
    for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
        left = shells.weights[s, i - flat.first_exponent[a]]
        for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
            weight = left * shells.weights[t, j - flat.first_exponent[b]]
            (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
            for m in range(m0, m1 if weight else 0):
                powers = POWERS[m, 0], POWERS[m, 1], POWERS[m, 2]
                for n in range(n0, n1):
                    value = integral(work.e, powers, POWERS[n], work.potential)
                    matrix[shells.first[s] + m - m0, shells.first[t] + n - n0] += weight * value


@kernel
def gradient_rows(
    shells: CartesianShells, sources: Sources, a: int, work: Workspace, density: Floats, out: Floats
) -> None:
    """Add the gradient of Σ density · matrix over the blocks (a, b) and (b, a) with b ≤ a."""
    flat, values, sums = shells.flat, local_lanes(COUNT), local_lanes(COUNT)
    for b in range(a + 1):
        for i in range(flat.first_exponent[a], flat.first_exponent[a + 1]):
            for j in range(flat.first_exponent[b], flat.first_exponent[b + 1]):
                charge = _prepare(shells, a, b, i, j, 1, work) * (1 if a == b else 2)
                if charge == 0:
                    continue
                p, degree = flat.exponents[i] + flat.exponents[j], flat.top_l[i] + flat.top_l[j]
                for h in range(count_below(degree + 2)):
                    sums[h], work.density[h] = splat(0.0), 0.0
                _visit_products(shells, a, b, i, j, charge, False, work, density, out)
                for batch in range(len(sources.atoms)):
                    coulomb_of_batch(sources, batch, p, work.centre, degree + 1, values)
                    for h in range(count_below(degree + 2)):
                        sums[h] += values[h]
                    _push_sources(sources.atoms[batch], b, degree, work.density, values, out)
                for h in range(count_below(degree + 2)):
                    work.potential[h] = total(sums[h])
                _visit_products(shells, a, b, i, j, charge, True, work, density, out)


@inlined
def _push_sources(
    atoms: Indices, b: int, degree: int, density: Floats, values: LanePointer, out: Floats
) -> None:
    """The gradient by each source. Atom b takes the opposite, since nothing changes if all move."""
    for axis in range(3):
        slope = splat(0.0)
        for h in range(count_below(degree + 1)):
            t, u, v = POWERS[h, 0], POWERS[h, 1], POWERS[h, 2]
            slope += density[h] * values[NUMBER[t + (axis == 0), u + (axis == 1), v + (axis == 2)]]
        for k in range(WIDTH):
            out[atoms[k], axis] -= lane(slope, k)
        out[b, axis] += total(slope)


@subroutine
def _visit_products(
    shells: CartesianShells,
    a: int,
    b: int,
    i: int,
    j: int,
    charge: float,
    differentiate: bool,
    work: Workspace,
    density: Floats,
    out: Floats,
) -> None:
    """Sum the Hermite density of a pair of primitives, or differentiate it by the centre of a."""
    flat = shells.flat
    for s in range(flat.first_shell[a], flat.first_shell[a + 1]):
        left = charge * shells.weights[s, i - flat.first_exponent[a]]
        for t in range(flat.first_shell[b], flat.first_shell[b + 1] if left else 0):
            both = left * shells.weights[t, j - flat.first_exponent[b]]
            (m0, m1), (n0, n1) = _monomials(shells, s), _monomials(shells, t)
            for m in range(m0, m1 if both else 0):
                for n in range(n0, n1):
                    weight = both * density[shells.first[s] + m - m0, shells.first[t] + n - n0]
                    if not differentiate:
                        add_product(work.e, POWERS[m], POWERS[n], weight, work.density)
                    for axis in range(3 if differentiate and a != b else 0):
                        slope = _slope(work, flat.exponents[i], POWERS[m], POWERS[n], axis)
                        out[a, axis] += weight * slope
                        out[b, axis] -= weight * slope


@inlined
def _slope(work: Workspace, alpha: float, a: Indices, b: Indices, axis: int) -> float:
    """By its centre, x^n exp(-αx²) has the derivative (2α x^(n+1) - n x^(n-1)) exp(-αx²)."""
    result = 0.0
    for step in range(-1 if a[axis] else 1, 2, 2):
        powers = a[0] + step * (axis == 0), a[1] + step * (axis == 1), a[2] + step * (axis == 2)
        result += (2 * alpha if step > 0 else -a[axis]) * integral(
            work.e, powers, b, work.potential
        )
    return result
