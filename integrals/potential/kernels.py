"""The interaction of `Sources` with Hermite Gaussians, eight of which share a batch."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    LanePointer,
    Lanes,
    advance,
    any_less,
    as_lanes,
    local_lanes,
    splat,
    sqrt,
    total,
)
from integrals.compiled.special import MAX_BOYS_ORDER, boys
from integrals.harmonics import solid_harmonics
from integrals.potential.hermite import AXIS, COUNT, NUMBER, PARENT, POWERS, count_below
from integrals.potential.products import Batches
from integrals.potential.sources import AMPLITUDES, STRIDE, Leibniz, Sources
from integrals.shells import MAX_L

WORK_LANES = COUNT + STRIDE * math.comb(MAX_L + 3, 3)
"""The room that a kernel needs: for monomials, and for products of derivatives."""

_POINT_LIKE = 30.0  # beyond this ρR², and a little more for each order, only multipoles are felt
_HARMONICS = (MAX_L + 1) ** 2
_ORDERS = MAX_BOYS_ORDER + 1


@kernel
def add_potentials(
    batches: Batches,
    sources: Sources,
    rule: Leibniz,
    amplitudes: Floats,
    densities: Floats,
    work: Floats,
    potentials: Floats,
    by_source: Floats,
) -> None:
    """Add the sources' potential on each Hermite Gaussian.

    Given `densities`, go one degree further, and add the gradient of their energy to `by_source`.
    """
    harmonics, f, values = local_lanes(_HARMONICS), local_lanes(_ORDERS), local_lanes(COUNT)
    monomials, products = as_lanes(work), advance(as_lanes(work), COUNT)
    for batch in range(len(batches.degrees)):
        degree, place = (
            batches.degrees[batch] + (len(densities) > 0),
            as_lanes(batches.places[batch]),
        )
        out = advance(as_lanes(potentials), batches.first[batch])
        for atom in range(len(sources.centres)):
            begin, end = sources.first_exponent[atom], sources.first_exponent[atom + 1]
            if begin == end:
                continue
            r2 = _start(sources, atom, place, degree, harmonics, monomials, products)
            for i in range(begin, end):
                top = sources.top_l[i]
                is_far = _radial(sources.widths[i], place[3], r2, top + degree, f)
                at = sources.first[i] + is_far * AMPLITUDES[top]
                _multiply(amplitudes, at, top, degree, harmonics, f, products)
                if is_far:
                    break
            for h in range(count_below(degree + 1)):
                value = splat(0.0)
                for t in range(rule.bounds[h, 0], rule.bounds[h, sources.top_l[begin] + 1]):
                    value += (
                        rule.weight[t] * monomials[rule.monomial[t]] * products[rule.product[t]]
                    )
                out[h], values[h] = out[h] + value, value
            if len(densities):
                given = advance(as_lanes(densities), batches.first[batch])
                _push_source(given, degree - 1, values, by_source[atom])


@kernel
def sum_densities(
    batches: Batches,
    sources: Sources,
    rule: Leibniz,
    atom: int,
    densities: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    """The transpose: add the derivative of the energy by one atom's amplitudes to `Lanes`."""
    harmonics, f = local_lanes(_HARMONICS), local_lanes(_ORDERS)
    monomials, products = as_lanes(work), advance(as_lanes(work), COUNT)
    begin, end = sources.first_exponent[atom], sources.first_exponent[atom + 1]
    for batch in range(len(batches.degrees) if begin < end else 0):
        degree, place = batches.degrees[batch], as_lanes(batches.places[batch])
        given = advance(as_lanes(densities), batches.first[batch])
        r2 = _start(sources, atom, place, degree, harmonics, monomials, products)
        for h in range(count_below(degree + 1)):
            for t in range(rule.bounds[h, 0], rule.bounds[h, sources.top_l[begin] + 1]):
                products[rule.product[t]] += rule.weight[t] * monomials[rule.monomial[t]] * given[h]
        for i in range(begin, end):
            top = sources.top_l[i]
            is_far = _radial(sources.widths[i], place[3], r2, top + degree, f)
            at = sources.first[i] - sources.first[begin] + is_far * AMPLITUDES[top]
            _spread(products, top, degree, harmonics, f, advance(as_lanes(sums), at))
            if is_far:
                break


@subroutine
def _start(
    sources: Sources,
    atom: int,
    place: LanePointer,
    degree: int,
    harmonics: LanePointer,
    monomials: LanePointer,
    products: LanePointer,
) -> Lanes:
    """Fill in the polynomials of R, clear the products, and return R²."""
    r, top = local_lanes(3), sources.top_l[sources.first_exponent[atom]]
    for axis in range(3):
        r[axis] = place[axis] - sources.centres[atom, axis]
    solid_harmonics(top, r[0], r[1], r[2], harmonics)
    monomials[0] = splat(1.0)
    for h in range(1, count_below(degree + 1)):
        monomials[h] = r[AXIS[np.uint64(h)]] * monomials[PARENT[np.uint64(h)]]
    for d in range(min(top, degree) + 1):
        for a in range(count_below(d), count_below(d + 1)):
            for k in range(degree - d + 1):
                products[a * STRIDE + k] = splat(0.0)
    return r[0] * r[0] + r[1] * r[1] + r[2] * r[2]


@inlined
def _radial(width: float, p: Lanes, r2: Lanes, top: int, f: LanePointer) -> bool:
    """All f_n with n ≤ top, and whether they are those of points in every lane."""
    spread = 1.0 + p * width
    if any_less(p * r2, (_POINT_LIKE + top) * spread):
        rho = p / spread
        boys(top, rho * r2, f)
        scale = sqrt(rho)
        for n in range(top + 1):
            f[n], scale = f[n] * scale, scale * rho
        return False
    inverse = 1.0 / r2
    value = sqrt(inverse * (math.pi / 4))
    for n in range(top + 1):
        f[n], value = value, value * inverse * (n + 0.5)
    return True


@inlined
def _multiply(
    amplitudes: Floats,
    at: int,
    top: int,
    degree: int,
    harmonics: LanePointer,
    f: LanePointer,
    products: LanePointer,
) -> None:
    """Add one exponent's products of derivatives. The harmonic l of derivative d meets f_(l+d)."""
    for d in range(min(top, degree) + 1):
        for a in range(count_below(d), count_below(d + 1)):
            of_monomial = advance(products, a * STRIDE)
            for l in range(top - d + 1):
                angular = splat(0.0)
                for lm in range(l * l, (l + 1) * (l + 1)):
                    angular += amplitudes[np.uint64(at + lm)] * harmonics[lm]
                for k in range(degree - d + 1):
                    of_monomial[k] += angular * f[l + d + k]
            at += (top - d + 1) * (top - d + 1)


@inlined
def _spread(
    products: LanePointer,
    top: int,
    degree: int,
    harmonics: LanePointer,
    f: LanePointer,
    sums: LanePointer,
) -> None:
    """The transpose of `_multiply`."""
    for d in range(min(top, degree) + 1):
        for a in range(count_below(d), count_below(d + 1)):
            of_monomial = advance(products, a * STRIDE)
            for l in range(top - d + 1):
                radial = splat(0.0)
                for k in range(degree - d + 1):
                    radial += of_monomial[k] * f[l + d + k]
                for lm in range(l * l, (l + 1) * (l + 1)):
                    sums[lm] += radial * harmonics[lm]
            sums = advance(sums, (top - d + 1) * (top - d + 1))


@inlined
def _push_source(density: LanePointer, degree: int, values: LanePointer, out: Floats) -> None:
    for axis in range(3):
        slope = splat(0.0)
        for h in range(count_below(degree + 1)):
            t, u, v = POWERS[h, 0], POWERS[h, 1], POWERS[h, 2]
            slope += density[h] * values[NUMBER[t + (axis == 0), u + (axis == 1), v + (axis == 2)]]
        out[axis] -= total(slope)
