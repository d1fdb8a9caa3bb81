"""The angular factors Q̃ and their derivatives, which depend on the atom pair alone.

    Q̃_j[a, b] = (-1)^lb 2^(la+lb-j) / (2j-1)!! · Σ_κ W[a, jκ] W[b, jκ],    W[a, jκ] = C_jκ(∇) C_a(R)

This is the paper's Q̃ in PySCF's phase. For each pair of harmonics the factors are stored in
*slots*: slot s holds j = min(la, lb) - s and meets the scalar of order max(la, lb) + s. Gradients
need one order more, so they add a slot, which is zero in Q̃ itself.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import LanePointer, Lanes, advance, splat
from integrals.harmonics import lowering, odd_factorial, shell_of, solid_harmonics


class SparseRows(NamedTuple):
    """A matrix without its zeros: row i has the entries `first[i]` to `first[i + 1]`."""

    first: Indices
    column: Indices
    weight: Floats

    @staticmethod
    def of(count: int, rows: Indices, columns: Indices, weights: Floats) -> SparseRows:
        """The matrix with `count` rows and these entries."""
        order = np.argsort(rows, kind="stable")
        first = np.searchsorted(rows[order], np.arange(count + 1))
        return SparseRows(first.astype(np.uint32), columns[order].astype(np.uint32), weights[order])

    @staticmethod
    def from_dense(matrix: Floats) -> SparseRows:
        """The non-zero entries of `matrix`."""
        rows, columns = np.nonzero(matrix)
        return SparseRows.of(len(matrix), rows, columns, matrix[rows, columns])


@inlined
def row_sum(matrix: SparseRows, row: int | np.uint64, values: LanePointer) -> Lanes:
    """One element of the product of a sparse matrix with `values`."""
    result = splat(0.0)
    for t in range(matrix.first[row], matrix.first[row + 1]):
        result += matrix.weight[t] * values[matrix.column[t]]
    return result


@inlined
def four_sums(
    weight: Floats,
    column: Indices,
    terms: tuple[int, int],
    values: LanePointer,
    count: int,
    steps: tuple[int, int],
    out: LanePointer,
) -> None:
    """`row_sum` for a range of terms and up to four vectors, which share the cost of the loop.

    The vectors lie `steps[0]` apart, and their sums `steps[1]`. Spare ones repeat the last.
    """
    i, j, k = min(1, count - 1), min(2, count - 1), min(3, count - 1)
    a = b = c = d = splat(0.0)
    for t in range(np.uint64(terms[0]), np.uint64(terms[1])):
        operand, factor = advance(values, column[t]), weight[t]
        a, b = a + factor * operand[0], b + factor * operand[i * steps[0]]
        c, d = c + factor * operand[j * steps[0]], d + factor * operand[k * steps[0]]
    out[0], out[i * steps[1]], out[j * steps[1]], out[k * steps[1]] = a, b, c, d


class AngularTables(NamedTuple):
    """How to build Q̃ for all la and lb up to two limits, without any term that is always zero."""

    top: int
    size: int  # of Q̃
    room: int  # the work space of `angular_factors`, which begins with Q̃
    start: Indices  # [harmonic of a, harmonic of b]: the place of slot 0
    translation: SparseRows  # W from the harmonics
    first: Indices  # per distinct factor: its products of W[left] and W[right]
    left: Indices
    right: Indices
    scale: Floats
    place: Indices
    mirror: Indices  # the place of Q̃[b, a] = mirror_sign · Q̃[a, b]
    mirror_sign: Floats
    gradient: SparseRows  # ∂Q̃/∂x, ∂y, ∂z from the Q̃ of l - 1


@cache
def angular_tables(top_a: int, top_b: int, deriv: bool) -> AngularTables:
    """The tables for la ≤ top_a and lb ≤ top_b."""
    top, common = max(top_a, top_b), min(top_a, top_b)
    l = np.repeat(np.arange(top + 1), 2 * np.arange(top + 1) + 1)
    n_a, n_b, n_common = (top_a + 1) ** 2, (top_b + 1) ** 2, (common + 1) ** 2
    low = np.minimum.outer(l[:n_a], l[:n_b])
    ends = np.cumsum(low + 1 + deriv).reshape(low.shape)
    start, size = ends - (low + 1 + deriv), int(ends[-1, -1])

    translation = np.zeros((len(l), n_common, len(l)))
    for degree in range(top + 1):
        for k in range(min(degree, common) + 1):
            translation[shell_of(degree), shell_of(k), shell_of(degree - k)] = lowering(degree, k)
    present = np.count_nonzero(translation, axis=2) > 0
    number = (np.cumsum(present).reshape(present.shape) - 1).astype(np.uint32)

    # Q̃[b, a] = (-1)^(lb-la) Q̃[a, b], so of two factors that both exist one is a copy.
    a, b, kappa = np.nonzero(present[:n_a, None] & present[None, :n_b])
    computed = (a >= b) | (b >= n_common)
    a, b, kappa = a[computed], b[computed], kappa[computed]
    left, right = number[a, kappa], number[b, kappa]
    places = start[a, b] + low[a, b] - l[kappa]
    first = np.flatnonzero(np.diff(places, prepend=-1, append=-1))
    a, b, j, place = a[first[:-1]], b[first[:-1]], l[kappa[first[:-1]]], places[first[:-1]]
    odd_factorials = np.array([odd_factorial(k) for k in range(common + 1)])
    paired = (a < n_common) & (b < n_common)
    return AngularTables(
        top=top,
        size=size,
        room=size + len(l) + int(present.sum()),
        start=start,
        translation=SparseRows.from_dense(translation[present]),
        first=first.astype(np.uint32),
        left=left,
        right=right,
        scale=(-1.0) ** l[b] * 2.0 ** (l[a] + l[b] - j) / odd_factorials[j],
        place=place.astype(np.uint32),
        mirror=np.where(paired, start[b % n_a, a % n_b] + low[a, b] - j, place).astype(np.uint32),
        mirror_sign=np.where(paired, (-1.0) ** (l[a] - l[b]), 1.0),
        gradient=_gradient_rows(l, start, low, size) if deriv else SparseRows.from_dense(np.eye(0)),
    )


def _gradient_rows(l: Indices, start: Indices, low: Indices, size: int) -> SparseRows:
    """∂Q̃_j[a, b] = 2 Q̃_j[∂a, b] - 2 Q̃_j[a, ∂b], where ∂C_l is a sum of harmonics of l - 1."""
    step = np.zeros((3, len(l), len(l)))
    for degree in range(1, l[-1] + 1):
        step[:, shell_of(degree), shell_of(degree - 1)] = lowering(degree, 1).transpose(1, 0, 2)
    rows, columns, weights = [], [], []
    for factor, slot_of_j0, top_j in ((2, start + low, low), (-2, (start + low).T, low.T)):
        axis, upper, lower = np.nonzero(step[:, : len(top_j), : len(top_j)])
        term, other, j = np.nonzero(top_j[lower, :, None] >= np.arange(low.max() + 1))
        rows.append(axis[term] * size + slot_of_j0[upper[term], other] - j)
        columns.append(slot_of_j0[lower[term], other] - j)
        weights.append(factor * step[axis, upper, lower][term])
    return SparseRows.of(3 * size, *map(np.concatenate, (rows, columns, weights)))


@subroutine
def angular_factors(tables: AngularTables, x: Lanes, y: Lanes, z: Lanes, q: LanePointer) -> None:
    """Q̃ for the separations (x, y, z). `q` has `tables.room` entries that began as zeros."""
    harmonics = advance(q, tables.size)
    solid_harmonics(tables.top, x, y, z, harmonics)
    w = advance(harmonics, (tables.top + 1) * (tables.top + 1))
    for i in range(len(tables.translation.first) - 1):
        w[i] = row_sum(tables.translation, i, harmonics)
    for i in range(len(tables.place)):
        factor = splat(0.0)
        for t in range(tables.first[i], tables.first[i + 1]):
            factor += w[tables.left[t]] * w[tables.right[t]]
        factor *= tables.scale[i]
        q[tables.place[i]] = factor
        q[tables.mirror[i]] = tables.mirror_sign[i] * factor


@subroutine
def gradient_factors(
    tables: AngularTables, axis: int, separation: Lanes, q: LanePointer, out: LanePointer
) -> None:
    """The factors that give ∂(a|O|b)/∂R_a along `axis` from the same scalars (paper, eq. 44).

    The scalars' own derivative, 2x O^(k+1), moves each Q̃ up by one slot.
    """
    below = splat(0.0)
    for i in range(tables.size):
        out[i] = row_sum(tables.gradient, axis * tables.size + i, q) + 2.0 * separation * below
        below = q[i]


@inlined
def slot_sums(
    scalars: LanePointer, factors: LanePointer, slots: int, step: int, count: int, out: LanePointer
) -> None:
    """`count` integrals Σ_j O^(la+lb-j) Q̃_j that share their scalars, with factors `step` apart."""
    first = scalars[0]
    if slots == 1:
        for m in range(count):
            out[m] = first * factors[m * step]
        return
    second = scalars[1]
    if slots == 2:
        for m in range(count):
            out[m] = first * factors[m * step] + second * factors[m * step + 1]
        return
    third = scalars[2]
    for m in range(count):
        of_m = advance(factors, m * step)
        value = first * of_m[0] + second * of_m[1] + third * of_m[2]
        for s in range(3, slots):
            value += scalars[s] * of_m[s]
        out[m] = value
