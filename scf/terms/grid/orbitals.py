"""The basis functions and their derivatives on a block of points."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled import special, special_single
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    advance,
    as_lanes,
    local_lanes,
    splat,
    total,
    where_less,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.tiles import as_vectors, by_precision, tile_like
from integrals.flat import FlatBasis, harmonic_gradients
from integrals.harmonics import solid_harmonics
from integrals.points import from_centre, nearest_squared
from integrals.shells import MAX_L
from integrals.shg.angular import SparseRows
from scf.terms.grid.contraction import DOUBLE, Partners, Precision

COMPONENTS = (1, 4, 10)
"""By order of derivative: the value; x, y, z; xx, xy, xz, yy, yz, zz."""

DERIVATIVES = np.array([[1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])
"""For each axis, the components that are the derivatives of components 0 to 3."""

_RANGE = 36.0  # a primitive is left out where αr² exceeds this
_SINGLE_RANGE = 25.0  # the same in single precision, where products must not become denormal
_HARMONICS = (MAX_L + 1) ** 2


class Selection(NamedTuple):
    """The product of two functions is negligible unless their `magnitudes` add up to over 0.

    A magnitude is a shell's norm on the block, in decades above the root of the threshold.
    """

    shells: Indices
    functions: Indices
    magnitudes: Indices


class Tables(NamedTuple):
    """What kernels read of the functions."""

    flat: FlatBasis
    gradients: SparseRows
    reach: float


class OrbitalValues:
    """Evaluates the shells of one basis that matter on a block.

    A primitive is left out where αr² exceeds `reach`.
    """

    def __init__(self, basis: Basis, precision: Precision = DOUBLE, reach: float = _RANGE) -> None:
        flat, self._precision = FlatBasis.of(basis), precision
        self.tables = Tables(flat, harmonic_gradients(max(basis.max_l, 1)), min(reach, _RANGE))
        self.rows_of_room = 11 + 4 * _HARMONICS + int(np.diff(flat.first_exponent).max())
        self._shell_of = np.repeat(np.arange(len(flat.l)), 2 * flat.l + 1)
        self._rows = np.arange(basis.size)

    def select(self, points: Floats, weights: Floats, threshold: float) -> Selection:
        """The shells and functions whose overlap with some other may exceed `threshold` here."""
        flat, _, reach = self.tables
        squares, room = np.zeros(len(flat.l)), self._room(points, self._precision.stored)
        _squared_norms(flat, reach, points, weights, room, squares)
        kept = squares > threshold**2 / (squares.max() + 1e-200)
        decades = np.ceil(0.5 * np.log10(squares[kept] / max(threshold, 1e-100))).astype(np.int16)
        return Selection(kept.nonzero()[0], kept[self._shell_of].nonzero()[0], decades)

    def __call__(self, points: Floats, shells: Indices, size: int, order: int) -> Floats:
        """A (component, function, point) array, which this thread's next call overwrites."""
        stored, computed, _ = self._precision
        out = scratch("orbitals", COMPONENTS[order], size, points.shape[1], dtype=stored)
        _evaluated(self.tables, points, shells, self._rows, self._room(points, computed), out)
        return out

    def _room(self, points: Floats, precision: Any) -> Floats:
        return scratch("gaussians", self.rows_of_room, points.shape[1], dtype=precision)


@inlined
def _exponents_in_range(flat: FlatBasis, reach: float, atom: int, points: Floats) -> slice:
    nearest, first = nearest_squared(points, flat.centres, atom), flat.first_exponent[atom]
    end = first
    for exponent in flat.exponents[first : flat.first_exponent[atom + 1]]:
        end += exponent * nearest < reach
    return slice(first, end)


@kernel
def _squared_norms(
    flat: FlatBasis, reach: float, points: Floats, weights: Floats, room: Floats, out: Floats
) -> None:
    """A bound on Σ |weight| φ² for each shell, from |C_lm| ≤ r^l."""
    n, r2, wide = points.shape[1] // WIDTH, as_vectors(room), as_lanes(weights)
    f, gaussians = advance(r2, n), advance(r2, 2 * n)
    for atom in range(len(flat.centres)):
        exponents = flat.exponents[_exponents_in_range(flat, reach, atom, points)]
        if len(exponents) == 0:
            continue
        for p in range(n):
            r2[p] = tile_like(r2, from_centre(points, p, flat.centres, atom)[3])
        _exponentials(r2, exponents, n, gaussians)
        for shell in range(flat.first_shell[atom], flat.first_shell[atom + 1]):
            _radial_parts(flat, shell, exponents, gaussians, 0, n, f)
            squares = splat(0.0)
            for p in range(n):
                power = f[p]
                for _ in range(flat.l[shell]):
                    power *= r2[p]
                squares += wide[p] * tile_like(wide, f[p]) * tile_like(wide, power)
            out[shell] = abs(total(squares))


@inlined
def _in_single(r2: LanePointer, exponents: Floats, n: int, out: LanePointer) -> None:
    for i, exponent in enumerate(exponents):
        for p in range(n):
            x = exponent * r2[p]
            out[i * n + p] = where_less(x, _SINGLE_RANGE, special_single.exp_minus(x), 0.0)


@inlined
def _in_double(r2: LanePointer, exponents: Floats, n: int, out: LanePointer) -> None:
    for i, exponent in enumerate(exponents):
        for p in range(n):
            out[i * n + p] = special.exp_minus(exponent * r2[p])


_exponentials = by_precision(_in_single, _in_double)


@inlined
def _parts_of(room: Floats) -> tuple[LanePointer, ...]:
    """x, y, z and r²; f and its derivatives; a vector; C_lm; their slopes; the Gaussians."""
    n, r = room.shape[1] // WIDTH, as_vectors(room)
    harmonics = advance(r, 11 * n)
    slopes, gaussians = advance(harmonics, _HARMONICS * n), advance(harmonics, 4 * _HARMONICS * n)
    return r, advance(r, 4 * n), advance(r, 8 * n), harmonics, slopes, gaussians


@inlined
def _next_atom(
    flat: FlatBasis,
    gradients: SparseRows,
    reach: float,
    points: Floats,
    shells: Indices,
    begin: int,
    order: int,
    room: Floats,
) -> tuple[int, slice]:
    """Fill the room for the atom of the shell at `begin`. Returns its end, and its exponents."""
    n, at_point = points.shape[1] // WIDTH, local_lanes(_HARMONICS)
    r, _, _, harmonics, slopes, gaussians = _parts_of(room)
    atom, end, top = flat.atom[shells[begin]], begin, 1
    while end < len(shells) and flat.atom[shells[end]] == atom:
        end, top = end + 1, max(top, flat.l[shells[end]])
    for p in range(n):
        x, y, z, r2 = from_centre(points, p, flat.centres, atom)
        r[p], r[n + p], r[2 * n + p] = tile_like(r, x), tile_like(r, y), tile_like(r, z)
        r[3 * n + p], harmonics[p] = tile_like(r, r2), tile_like(r, 1.0)
        for axis in range(3):
            harmonics[(1 + axis) * n + p] = r[axis * n + p]
        if top > 1:
            solid_harmonics(top, x, y, z, at_point)
            for lm in range(4, (top + 1) ** 2):
                harmonics[lm * n + p] = tile_like(r, at_point[lm])
    # The slopes of s and p are the same for every atom.
    for row in range(12 if begin else 0, 3 * (top + 1) ** 2 if order else 0):
        _row_sums(gradients, row, harmonics, n, n, advance(slopes, row * n))
    in_range = _exponents_in_range(flat, reach, atom, points)
    _exponentials(advance(r, 3 * n), flat.exponents[in_range], n, gaussians)
    return end, in_range


def _evaluate(
    tables: Tables, points: Floats, shells: Indices, rows: Indices, room: Floats, out: Floats
) -> None:
    """Every innermost loop runs over the points, so that the tables are read once for all."""
    n, order, (flat, gradients, reach) = points.shape[1] // WIDTH, len(out) // 4, tables
    r, f, _, harmonics, slopes, gaussians = _parts_of(room)
    stride, begin, function = out.shape[1] * n, 0, 0
    while begin < len(shells):
        end, in_range = _next_atom(flat, gradients, reach, points, shells, begin, order, room)
        exponents = flat.exponents[in_range]
        for shell in shells[begin:end]:
            _radial_parts(flat, shell, exponents, gaussians, order, n, f)
            for lm in range(flat.l[shell] ** 2, (flat.l[shell] + 1) ** 2):
                c, slope = advance(harmonics, lm * n), advance(slopes, 3 * lm * n)
                adds, row = rows[function] < 0, max(rows[function], ~rows[function])
                target, function = as_vectors(out[0, row]), function + 1
                for p in range(n):
                    _write(target, p, f[p] * c[p], adds)
                for axis in range(3 if order else 0):
                    along, x = advance(target, (1 + axis) * stride), advance(r, axis * n)
                    for p in range(n):
                        _write(along, p, f[n + p] * c[p] * x[p] + f[p] * slope[axis * n + p], adds)
                if order == 2:
                    _hessian(gradients, lm, r, f, c, slopes, n, advance(target, 4 * stride), stride)
        begin = end


evaluate, _evaluated = subroutine(_evaluate), kernel(_evaluate)


@inlined
def _write(target: LanePointer, p: int, value: Any, adds: bool) -> None:
    target[p] = target[p] + tile_like(target, value) if adds else tile_like(target, value)


@subroutine
def add_slopes(
    tables: Tables,
    points: Floats,
    shells: Indices,
    rows: Indices,
    partners: Partners,
    room: Floats,
    by_atom: Floats,
    by_point: Floats,
) -> None:
    """2 Σ (X ∇φ + (P·∇) ∇φ), for the partners X of each φ = fC and P of its gradient."""
    n, wide, (flat, gradients, reach) = points.shape[1] // WIDTH, as_lanes(by_point), tables
    r, f, sums, harmonics, slopes, gaussians = _parts_of(room)
    order, begin, function = 1 + (len(partners.potential) > 1), 0, 0
    while begin < len(shells):
        end, in_range = _next_atom(flat, gradients, reach, points, shells, begin, 1, room)
        exponents = flat.exponents[in_range]
        for p in range(3 * n):
            sums[p] = tile_like(sums, 0.0)
        for shell in shells[begin:end]:
            _radial_parts(flat, shell, exponents, gaussians, order, n, f)
            for lm in range(flat.l[shell] ** 2, (flat.l[shell] + 1) ** 2):
                c, slope = advance(harmonics, lm * n), advance(slopes, 3 * lm * n)
                row, function = max(rows[function], ~rows[function]), function + 1
                _add_function(partners, row, r, f, c, slope, n, sums)
                for j in range(3 if order == 2 and lm > 3 else 0):  # f (P·∇) ∇C
                    for t in range(gradients.first[3 * lm + j], gradients.first[3 * lm + j + 1]):
                        lower = advance(slopes, 3 * np.int64(gradients.column[t]) * n)
                        for p in range(n):
                            factor = gradients.weight[t] * f[p] * _partner(partners, row, j, p)
                            for i in range(3):
                                sums[i * n + p] += factor * lower[i * n + p]
        for axis in range(3):
            whole = splat(0.0)
            for p in range(axis * n, (axis + 1) * n):
                value = 2.0 * tile_like(wide, sums[p])
                wide[p], whole = wide[p] + value, whole + value
            by_atom[flat.atom[shells[begin]], axis] -= total(whole)
        begin = end


@inlined
def _partner(partners: Partners, row: int, axis: int, p: int) -> Any:
    value = as_vectors(partners.applied[row])[p] * as_vectors(partners.potential[1 + axis])[p]
    if len(partners.through_tau):
        value += as_vectors(partners.through_tau[axis, row])[p]
    return value


@inlined
def _add_function(
    partners: Partners,
    row: int,
    r: LanePointer,
    f: LanePointer,
    c: LanePointer,
    slope: LanePointer,
    n: int,
    sums: LanePointer,
) -> None:
    """All its terms but that with the second derivatives of C. They lie along r, ∇C and P."""
    of_value = as_vectors(partners.of_values[row])
    for p in range(n):
        first = f[n + p] * c[p]
        outward, along = of_value[p] * first, of_value[p] * f[p]
        x = y = z = tile_like(sums, 0.0)
        if len(partners.potential) > 1:
            x, y = _partner(partners, row, 0, p), _partner(partners, row, 1, p)
            z = _partner(partners, row, 2, p)
            radial = x * r[p] + y * r[n + p] + z * r[2 * n + p]
            angular = x * slope[p] + y * slope[n + p] + z * slope[2 * n + p]
            outward += f[n + p] * angular + f[2 * n + p] * c[p] * radial
            along += f[n + p] * radial
        for i, partner in ((p, x), (n + p, y), (2 * n + p, z)):
            sums[i] += outward * r[i] + along * slope[i] + first * partner


@inlined
def _row_sums(
    rows: SparseRows, row: int, source: LanePointer, step: int, n: int, out: LanePointer
) -> None:
    """One row of a sparse matrix times vectors, whose elements lie `step` apart, at all points."""
    for p in range(n):
        out[p] = tile_like(out, 0.0)
    for t in range(rows.first[row], rows.first[row + 1]):
        factor, column = rows.weight[t], advance(source, np.int64(rows.column[t]) * step)
        for p in range(n):
            out[p] += factor * column[p]


@inlined
def _radial_parts(
    flat: FlatBasis,
    shell: int,
    exponents: Floats,
    gaussians: LanePointer,
    order: int,
    n: int,
    f: LanePointer,
) -> None:
    """f(r²), 2f' and 4f'' of a shell f(r²) C_lm, from the first `exponents` of its atom."""
    for p in range((order + 1) * n):
        f[p] = tile_like(f, 0.0)
    for t in range(flat.first_term[shell], flat.first_term[shell + 1]):
        i, weight = np.int64(flat.primitive[t]), flat.weight[t]
        for derivative in range(order + 1 if i < len(exponents) else 0):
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
    out: LanePointer,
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
                out[p] = tile_like(out, value + f[2 * n + p] * x_i * x_j * c[p])
            out = advance(out, stride)
