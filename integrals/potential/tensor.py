"""All (ab|P), by McMurchie and Davidson's recursion, for eight primitives of P at once.

A solid harmonic is a derivative: C_lm(∂) f_0 = (-2)^l C_lm(R) f_l, with the f_n of `sources`. So
one table of the derivatives of f_0 serves both the product's Hermite Gaussians and the harmonic.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    aligned_empty,
    as_lanes,
    local_lanes,
    splat,
    sqrt,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.special import MAX_BOYS_ORDER, boys
from integrals.flat import FlatBasis, starts_of
from integrals.harmonics import monomial_weights
from integrals.machinery.threads import parallel_map
from integrals.potential.hermite import NUMBER, POWERS, add_product, count_below, expand, recur
from integrals.shells import MAX_L
from integrals.shg.angular import SparseRows

_ORDERS = MAX_BOYS_ORDER + 1
_NEGLIGIBLE = 1e-17  # a Hermite coefficient
_SLOTS = 96  # of `Lanes` in a row of sums, so that a pair of atoms stays in the cache


class _Primitives(NamedTuple):
    """Those of the third basis, in batches of one l. Each m of a batch has a slot."""

    values: Floats  # [batch, (x, y, z, 1/α, weight), lane]
    l: Indices
    first_slot: Indices
    columns: Indices  # [slot, lane]: the function


class _Product(NamedTuple):
    """Room for the Hermite expansion of two primitives, as the rows of a sparse matrix."""

    e: Floats
    hermite: Floats
    rows: Indices  # the place of each among the atoms' products
    ends: Indices
    triples: Indices
    weights: Floats


def coulomb_tensor(left: Basis, right: Basis, third: Basis, omega: float) -> Floats:
    """(ab|O|P), where O is 1/r for ω = 0, erf(ωr)/r for a positive ω and else erfc(-ωr)/r."""
    out = np.zeros((left.size, right.size, third.size))
    if not out.size:
        return out
    sides, primitives = (FlatBasis.of(left), FlatBasis.of(right)), _batched(third)
    degree = left.max_l + right.max_l
    n_rows = max(k.size for k in left.kinds) * max(k.size for k in right.kinds)
    n_terms, top = n_rows * math.comb(degree + 3, 3), degree + third.max_l
    n_derivatives = math.comb(top + 3, 3)

    def of_pair(atoms: tuple[int, int]) -> None:
        product = _Product(
            np.zeros((3, left.max_l + 1, right.max_l + 1, degree + 1)),
            np.zeros(len(POWERS)),
            np.empty(n_rows, np.uint32),
            np.empty(n_rows, np.uint32),
            scratch("tensor triples", n_terms).view(np.uint32),
            scratch("tensor weights", n_terms),
        )
        work = scratch("tensor work", WIDTH * n_derivatives * (2 * MAX_L + 2))
        sums = scratch("tensor sums", n_rows * _SLOTS * WIDTH)
        _fill(
            *sides, *atoms, primitives, _harmonics(), omega, product, work, n_derivatives, sums, out
        )
        if left is right and atoms[0] != atoms[1]:
            a, b = (left.slices[atom] for atom in atoms)
            out[b, a] = out[a, b].swapaxes(0, 1)

    pairs = np.ndindex(left.n_atoms, right.n_atoms)
    parallel_map(of_pair, [(a, b) for a, b in pairs if left is not right or b <= a])
    return out


@cache
def _harmonics() -> SparseRows:
    """C_lm over the triples."""
    harmonics = np.zeros(((MAX_L + 1) ** 2, math.comb(MAX_L + 3, 3)))
    for l in range(MAX_L + 1):
        columns = slice(math.comb(l + 2, 3), math.comb(l + 3, 3))
        harmonics[l * l : (l + 1) ** 2, columns] = monomial_weights(l)
    return SparseRows.from_dense(harmonics)


def _batched(basis: Basis) -> _Primitives:
    flat = FlatBasis.of(basis)
    shell = np.repeat(np.arange(len(flat.l)), np.diff(flat.first_term))
    l, atom = flat.l[shell], flat.atom[shell]
    alpha = flat.exponents[flat.first_exponent[atom] + flat.primitive]
    weight = 2 * np.pi * flat.weight / alpha ** (l + 1.5) / (-2.0) ** l
    rows = np.vstack([flat.centres[atom].T, 1 / alpha, weight])
    batches = [
        terms[start : start + WIDTH]
        for terms in (np.flatnonzero(l == level) for level in np.unique(l))
        for start in range(0, len(terms), WIDTH)
    ]
    values, columns = aligned_empty(len(batches), 5, WIDTH), []
    for lanes, terms in zip(values, batches, strict=True):
        filled = np.resize(terms, WIDTH)
        lanes[:] = rows[:, filled]
        lanes[4, len(terms) :] = 0.0
        columns.append(flat.first_function[shell[filled]] + np.arange(2 * l[terms[0]] + 1)[:, None])
    levels = np.array([l[terms[0]] for terms in batches])
    return _Primitives(
        values, levels, starts_of(2 * levels + 1), np.vstack(columns).astype(np.uint32)
    )


@kernel
def _fill(
    left: FlatBasis,
    right: FlatBasis,
    a: int,
    b: int,
    third: _Primitives,
    harmonics: SparseRows,
    omega: float,
    product: _Product,
    work: Floats,
    room: int,
    sums: Floats,
    out: Floats,
) -> None:
    """The block of two atoms. The batches go in groups whose sums fit into `_SLOTS`."""
    row_a, row_b = (
        left.first_function[left.first_shell[a]],
        right.first_function[right.first_shell[b]],
    )
    n_a = left.first_function[left.first_shell[a + 1]] - row_a
    n_b = right.first_function[right.first_shell[b + 1]] - row_b
    totals, table, centre = as_lanes(sums), as_lanes(work), local_lanes(3)
    felt = advance(table, room)
    begin = 0
    while begin < len(third.l):
        end = begin + 1
        while end < len(third.l) and third.first_slot[end + 1] - third.first_slot[begin] <= _SLOTS:
            end += 1
        first, width = third.first_slot[begin], third.first_slot[end] - third.first_slot[begin]
        for k in range(n_a * n_b * width):
            totals[k] = splat(0.0)
        for i in range(left.first_exponent[a], left.first_exponent[a + 1]):
            for j in range(right.first_exponent[b], right.first_exponent[b + 1]):
                count = _expanded(left, right, a, b, i, j, harmonics, product)
                alpha, beta = left.exponents[i], right.exponents[j]
                for x in range(3):
                    middle = alpha * left.centres[a, x] + beta * right.centres[b, x]
                    centre[x] = splat(middle / (alpha + beta))
                degree = left.top_l[i] + right.top_l[j]
                for batch in range(begin, end if count else 0):
                    l, lanes = third.l[batch], as_lanes(third.values[batch])
                    _derivatives(degree + l, alpha + beta, omega, centre, lanes, table)
                    _with_harmonics(harmonics, degree, l, table, felt)
                    at = advance(totals, third.first_slot[batch] - first)
                    _add_rows(product, count, 2 * l + 1, felt, width, at)
        for row in range(n_a * n_b):
            target = out[row_a + row // n_b, row_b + row % n_b]
            for slot in range(width):
                for lane in range(WIDTH):
                    value = sums[np.uint64((row * width + slot) * WIDTH + lane)]
                    target[third.columns[first + slot, lane]] += value
        begin = end


@subroutine
def _expanded(
    left: FlatBasis,
    right: FlatBasis,
    a: int,
    b: int,
    i: int,
    j: int,
    harmonics: SparseRows,
    out: _Product,
) -> int:
    """Fill in the rows of the product of the exponents i and j, and return their number."""
    alpha, beta, r2 = left.exponents[i], right.exponents[j], 0.0
    for axis in range(3):
        gap = left.centres[a, axis] - right.centres[b, axis]
        expand(alpha, beta, gap, left.top_l[i], right.top_l[j], out.e[axis])
        r2 += gap * gap
    if alpha * beta * r2 > 80 * (alpha + beta):
        return 0
    charge = math.exp(-alpha * beta / (alpha + beta) * r2) * (math.pi / (alpha + beta)) ** 1.5
    row_a, row_b = (
        left.first_function[left.first_shell[a]],
        right.first_function[right.first_shell[b]],
    )
    n_b = right.first_function[right.first_shell[b + 1]] - row_b
    count = size = 0
    for s in range(left.first_shell[a], left.first_shell[a + 1]):
        of_s, l_s = charge * _weight(left, s, i - left.first_exponent[a]), left.l[s]
        for t in range(right.first_shell[b], right.first_shell[b + 1] if of_s else 0):
            both, l_t = of_s * _weight(right, t, j - right.first_exponent[b]), right.l[t]
            for pair in range((2 * l_s + 1) * (2 * l_t + 1) if both else 0):
                m, n = pair // (2 * l_t + 1), pair % (2 * l_t + 1)
                for h in range(count_below(l_s + l_t + 1)):
                    out.hermite[h] = 0.0
                for u in range(harmonics.first[l_s * l_s + m], harmonics.first[l_s * l_s + m + 1]):
                    for v in range(harmonics.first[l_t**2 + n], harmonics.first[l_t**2 + n + 1]):
                        weight = both * harmonics.weight[u] * harmonics.weight[v]
                        powers = POWERS[harmonics.column[u]], POWERS[harmonics.column[v]]
                        add_product(out.e, powers[0], powers[1], weight, out.hermite)
                begin = size
                for h in range(count_below(l_s + l_t + 1)):
                    # A derivative of the potential is of the order of √p.
                    reach = max(alpha + beta, 1.0) if h else 1.0
                    if abs(out.hermite[h]) * reach ** (l_s + l_t) > _NEGLIGIBLE:
                        out.triples[size], out.weights[size], size = h, out.hermite[h], size + 1
                if size > begin:
                    place = (left.first_function[s] - row_a + m) * n_b + right.first_function[t]
                    out.rows[count], out.ends[count], count = place - row_b + n, size, count + 1
    return count


@inlined
def _weight(side: FlatBasis, shell: int, primitive: int) -> float:
    weight = 0.0
    for term in range(side.first_term[shell], side.first_term[shell + 1]):
        weight += side.weight[term] if side.primitive[term] == primitive else 0.0
    return weight


@subroutine
def _derivatives(
    top: int, p: float, omega: float, centre: LanePointer, third: LanePointer, table: LanePointer
) -> None:
    """All derivatives of weight · f_0 up to the degree `top`."""
    r, f, erf = local_lanes(3), local_lanes(_ORDERS), local_lanes(_ORDERS)
    for axis in range(3):
        r[axis] = centre[axis] - third[axis]
    r2, width = r[0] * r[0] + r[1] * r[1] + r[2] * r[2], third[3] + 1.0 / p
    _radial(top, 1.0 / (width + 1.0 / omega**2 if omega > 0 else width), r2, third[4], f)
    if omega < 0:
        _radial(top, 1.0 / (width + 1.0 / omega**2), r2, third[4], erf)
        for n in range(top + 1):
            f[n] -= erf[n]
    recur(top, r, f, table)


@subroutine
def _radial(
    top: int, rho: LanePointer, r2: LanePointer, weight: LanePointer, f: LanePointer
) -> None:
    """weight · f_n"""
    boys(top, rho * r2, f)
    scale = weight * sqrt(rho)
    for n in range(top + 1):
        f[n], scale = f[n] * scale, scale * rho


@subroutine
def _with_harmonics(
    harmonics: SparseRows, degree: int, l: int, table: LanePointer, felt: LanePointer
) -> None:
    """What each Hermite Gaussian feels of each harmonic, by [triple, m]."""
    for h in range(count_below(degree + 1)):
        t, u, v = POWERS[h, 0], POWERS[h, 1], POWERS[h, 2]
        for m in range(2 * l + 1):
            value = splat(0.0)
            for term in range(harmonics.first[l * l + m], harmonics.first[l * l + m + 1]):
                k = harmonics.column[term]
                powers = t + POWERS[k, 0], u + POWERS[k, 1], v + POWERS[k, 2]
                place = NUMBER[np.uint64(powers[0]), np.uint64(powers[1]), np.uint64(powers[2])]
                value += harmonics.weight[term] * table[place]
            felt[h * (2 * l + 1) + m] = value


@subroutine
def _add_rows(
    product: _Product, count: int, size: int, felt: LanePointer, width: int, totals: LanePointer
) -> None:
    begin = np.uint32(0)
    for row in range(count):
        target, end = advance(totals, np.int64(product.rows[row]) * width), product.ends[row]
        for m in range(size):
            value = target[m]
            for term in range(begin, end):
                value += product.weights[term] * felt[np.int64(product.triples[term]) * size + m]
            target[m] = value
        begin = end
