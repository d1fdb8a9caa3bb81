"""The basis functions and their derivatives on a block of points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    as_lanes,
    local_lanes,
    splat,
    total,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.special import exp_minus
from integrals.compiled.transfers import put
from integrals.flat import FlatBasis, harmonic_gradients
from integrals.harmonics import solid_harmonics
from integrals.points import from_centre, nearest_squared
from integrals.shells import MAX_L
from integrals.shg.angular import SparseRows
from scf.terms.grid.contraction import work

COMPONENTS = (1, 4, 10)
"""By order of derivative: the value; x, y, z; xx, xy, xz, yy, yz, zz."""

_RANGE = 36.0  # a primitive is left out where αr² exceeds this
_HARMONICS = (MAX_L + 1) ** 2


class Selection(NamedTuple):
    """The product of two functions is negligible unless their `magnitudes` add up to over 0.

    A magnitude is a function's norm on the block, in decades above the root of the threshold.
    """

    shells: Indices
    functions: Indices
    magnitudes: Indices


class OrbitalValues:
    """Evaluates the shells of one basis that matter on a block, in the precision of `like`."""

    def __init__(self, basis: Basis, like: Floats | None = None) -> None:
        self._flat, self._like = FlatBasis.of(basis), like
        self._gradients = harmonic_gradients(basis.max_l)
        self._room = 8 + 4 * _HARMONICS + int(np.diff(self._flat.first_exponent).max())
        self.shell_of = np.repeat(np.arange(len(self._flat.l)), 2 * self._flat.l + 1)

    def select(self, points: Floats, weights: Floats, threshold: float) -> Selection:
        """The shells and functions whose overlap with some other may exceed `threshold` here."""
        squares = np.zeros(len(self._flat.l))
        _squared_norms(
            self._flat, points, weights, scratch("gaussians", self._room, len(weights)), squares
        )
        kept = squares * squares.max() > threshold**2
        functions = np.flatnonzero(kept[self.shell_of])
        decades = 0.5 * np.log10(squares[self.shell_of[functions]] / max(threshold, 1e-100))
        return Selection(np.flatnonzero(kept), functions, np.ceil(decades).astype(np.int16))

    def __call__(self, points: Floats, shells: Indices, size: int, order: int) -> Floats:
        """A (component, function, point) array, which this thread's next call overwrites."""
        out = work("orbitals", COMPONENTS[order], size, points.shape[1], like=self._like)
        gaussians = scratch("gaussians", self._room, points.shape[1])
        _evaluate(self._flat, self._gradients, points, shells, order, gaussians, out)
        return out


@inlined
def _exponents_in_range(flat: FlatBasis, atom: int, points: Floats) -> int:
    nearest, count = nearest_squared(points, flat.centres, atom), 0
    for i in range(flat.first_exponent[atom], flat.first_exponent[atom + 1]):
        count += flat.exponents[i] * nearest < _RANGE
    return count


@kernel
def _squared_norms(
    flat: FlatBasis, points: Floats, weights: Floats, room: Floats, out: Floats
) -> None:
    """A bound on Σ |weight| φ² for each shell, from |C_lm| ≤ r^l."""
    n, r2 = points.shape[1] // WIDTH, as_lanes(room)
    f, gaussians = advance(r2, n), advance(r2, 2 * n)
    for atom in range(len(flat.centres)):
        count = _exponents_in_range(flat, atom, points)
        if count == 0:
            continue
        exponents = flat.exponents[flat.first_exponent[atom] :]
        for p in range(n):
            r2[p] = from_centre(points, p, flat.centres, atom)[3]
        _exponentials(exponents[:count], r2, n, gaussians)
        for shell in range(flat.first_shell[atom], flat.first_shell[atom + 1]):
            _radial_parts(flat, shell, exponents, count, gaussians, 0, n, f)
            squares = splat(0.0)
            for p in range(n):
                square = as_lanes(weights)[p] * f[p] * f[p]
                for _ in range(flat.l[shell]):
                    square *= r2[p]
                squares += square
            out[shell] = abs(total(squares))


@inlined
def _exponentials(exponents: Floats, r2: LanePointer, n: int, out: LanePointer) -> None:
    for i, exponent in enumerate(exponents):
        for p in range(n):
            out[i * n + p] = exp_minus(exponent * r2[p])


@kernel
def _evaluate(
    flat: FlatBasis,
    gradients: SparseRows,
    points: Floats,
    shells: Indices,
    order: int,
    room: Floats,
    out: Floats,
) -> None:
    """Every innermost loop runs over the points, so that the tables are read once for all."""
    n, at_point = points.shape[1] // WIDTH, local_lanes(_HARMONICS)
    r = as_lanes(room)  # x, y, z and r²
    f, harmonics = advance(r, 4 * n), advance(r, 8 * n)
    slopes = advance(harmonics, _HARMONICS * n)  # by harmonic and axis
    gaussians = advance(slopes, 3 * _HARMONICS * n)
    stride, begin, place = out.shape[1] * n, 0, 0
    while begin < len(shells):
        atom, end, top = flat.atom[shells[begin]], begin, 0
        while end < len(shells) and flat.atom[shells[end]] == atom:
            end, top = end + 1, max(top, flat.l[shells[end]])
        for p in range(n):
            x, y, z, r2 = from_centre(points, p, flat.centres, atom)
            r[p], r[n + p], r[2 * n + p], r[3 * n + p] = x, y, z, r2
            solid_harmonics(top, x, y, z, at_point)
            for lm in range((top + 1) ** 2):
                harmonics[lm * n + p] = at_point[lm]
        for row in range(3 * (top + 1) ** 2 if order else 0):
            _row_sums(gradients, row, harmonics, n, n, advance(slopes, row * n))
        count = _exponents_in_range(flat, atom, points)
        exponents = flat.exponents[flat.first_exponent[atom] :]
        _exponentials(exponents[:count], advance(r, 3 * n), n, gaussians)
        for shell in shells[begin:end]:
            _radial_parts(flat, shell, exponents, count, gaussians, order, n, f)
            for lm in range(flat.l[shell] ** 2, (flat.l[shell] + 1) ** 2):
                c, slope = advance(harmonics, lm * n), advance(slopes, 3 * lm * n)
                for p in range(n):
                    put(out, place + p, f[p] * c[p])
                for p in range(n if order else 0):
                    f0, outward = f[p], f[n + p] * c[p]
                    for axis in range(3):
                        value = outward * r[axis * n + p] + f0 * slope[axis * n + p]
                        put(out, place + (1 + axis) * stride + p, value)
                if order == 2:
                    _hessian(gradients, lm, r, f, c, slopes, n, out, place + 4 * stride, stride)
                place += n
        begin = end


@inlined
def _row_sums(
    rows: SparseRows, row: int, source: LanePointer, step: int, n: int, out: LanePointer
) -> None:
    """One row of a sparse matrix times vectors, whose elements lie `step` apart, at all points."""
    for p in range(n):
        out[p] = splat(0.0)
    for t in range(rows.first[row], rows.first[row + 1]):
        factor, column = rows.weight[t], advance(source, np.int64(rows.column[t]) * step)
        for p in range(n):
            out[p] += factor * column[p]


@inlined
def _radial_parts(
    flat: FlatBasis,
    shell: int,
    exponents: Floats,
    count: int,
    gaussians: LanePointer,
    order: int,
    n: int,
    f: LanePointer,
) -> None:
    """f(r²), 2f' and 4f'' of a shell f(r²) C_lm, from the first `count` exponents of its atom."""
    for p in range((order + 1) * n):
        f[p] = splat(0.0)
    for t in range(flat.first_term[shell], flat.first_term[shell + 1]):
        i, weight = np.int64(flat.primitive[t]), flat.weight[t]
        for derivative in range(order + 1 if i < count else 0):
            for p in range(n):
                f[derivative * n + p] += weight * gaussians[i * n + p]
            weight *= -2 * exponents[i]


@inlined
def _hessian(
    gradients: SparseRows,
    lm: int,
    r: LanePointer,
    f: LanePointer,
    c: LanePointer,
    slopes: LanePointer,
    n: int,
    out: Floats,
    place: int,
    stride: int,
) -> None:
    """∂i∂j (fC) = f ∂i∂jC + 2f' (x_i ∂jC + x_j ∂iC + δ_ij C) + 4f'' x_i x_j C"""
    slope, curvature = advance(slopes, 3 * lm * n), advance(f, 3 * n)
    for i in range(3):
        for j in range(i, 3):
            _row_sums(gradients, 3 * lm + j, advance(slopes, i * n), 3 * n, n, curvature)
            for p in range(n):
                x_i, x_j = r[i * n + p], r[j * n + p]
                mixed = x_i * slope[j * n + p] + x_j * slope[i * n + p] + (i == j) * c[p]
                value = f[p] * curvature[p] + f[n + p] * mixed
                put(out, place + p, value + f[2 * n + p] * x_i * x_j * c[p])
            place += stride
