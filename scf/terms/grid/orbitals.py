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
    Lanes,
    advance,
    as_lanes,
    local_lanes,
    put,
    splat,
    total,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.special import exp_minus
from integrals.flat import FlatBasis, harmonic_gradients
from integrals.harmonics import solid_harmonics
from integrals.points import from_centre, nearest_squared
from integrals.shells import MAX_L
from integrals.shg.angular import SparseRows, row_sum
from scf.terms.grid.contraction import work

COMPONENTS = (1, 4, 10)
"""By order of derivative: the value; x, y, z; xx, xy, xz, yy, yz, zz."""

_RANGE = 36.0  # a primitive is left out where αr² exceeds this
_HARMONICS = (MAX_L + 1) ** 2
_GRADIENTS = 3 * _HARMONICS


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
        self._room = WIDTH * int(np.diff(self._flat.first_exponent).max())
        self.shell_of = np.repeat(np.arange(len(self._flat.l)), 2 * self._flat.l + 1)

    def select(self, points: Floats, weights: Floats, threshold: float) -> Selection:
        """The shells and functions whose overlap with some other may exceed `threshold` here."""
        squares = np.zeros(len(self._flat.l))
        _squared_norms(self._flat, points, weights, scratch("gaussians", self._room), squares)
        kept = squares * squares.max() > threshold**2
        functions = np.flatnonzero(kept[self.shell_of])
        decades = 0.5 * np.log10(squares[self.shell_of[functions]] / max(threshold, 1e-100))
        return Selection(np.flatnonzero(kept), functions, np.ceil(decades).astype(np.int16))

    def __call__(self, points: Floats, shells: Indices, size: int, order: int) -> Floats:
        """A (component, function, point) array, which this thread's next call overwrites."""
        out = work("orbitals", COMPONENTS[order], size, points.shape[1], like=self._like)
        gaussians = scratch("gaussians", self._room)
        _evaluate(self._flat, self._gradients, points, shells, order, gaussians, out)
        return out


@inlined
def _exponents_in_range(flat: FlatBasis, atom: int, points: Floats) -> int:
    nearest, count = nearest_squared(points, flat.centres, atom), 0
    for i in range(flat.first_exponent[atom], flat.first_exponent[atom + 1]):
        count += flat.exponents[i] * nearest < _RANGE
    return count


@inlined
def _radial(
    flat: FlatBasis, shell: int, exponents: Floats, count: int, gaussians: LanePointer
) -> tuple[Lanes, Lanes, Lanes]:
    """f(r²), 2f' and 4f'' of a shell f(r²) C_lm, from the first `count` exponents of its atom."""
    f0, f1, f2 = splat(0.0), splat(0.0), splat(0.0)
    for t in range(np.uint64(flat.first_term[shell]), np.uint64(flat.first_term[shell + 1])):
        i = flat.primitive[t]
        if i >= count:
            break
        weight, rate = flat.weight[t], -2 * exponents[np.uint64(i)]
        f0 += weight * gaussians[i]
        f1 += (weight * rate) * gaussians[i]
        f2 += (weight * rate * rate) * gaussians[i]
    return f0, f1, f2


@kernel
def _squared_norms(
    flat: FlatBasis, points: Floats, weights: Floats, room: Floats, out: Floats
) -> None:
    """A bound on Σ |weight| φ² for each shell, from |C_lm| ≤ r^l."""
    gaussians = as_lanes(room)
    for atom in range(len(flat.centres)):
        count = _exponents_in_range(flat, atom, points)
        exponents = flat.exponents[flat.first_exponent[atom] :]
        for p in range(points.shape[1] // WIDTH if count else 0):
            r2, weight = from_centre(points, p, flat.centres, atom)[3], as_lanes(weights)[p]
            for i in range(count):
                gaussians[i] = exp_minus(exponents[i] * r2)
            for shell in range(flat.first_shell[atom], flat.first_shell[atom + 1]):
                radial = _radial(flat, shell, exponents, count, gaussians)[0]
                square = weight * radial * radial
                for _ in range(flat.l[shell]):
                    square *= r2
                out[shell] += abs(total(square))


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
    harmonics, slopes, gaussians = local_lanes(_HARMONICS), local_lanes(_GRADIENTS), as_lanes(room)
    batches = points.shape[1] // WIDTH
    stride, begin, row = out.shape[1] * batches, 0, 0
    while begin < len(shells):
        atom, end, top, size = flat.atom[shells[begin]], begin, 0, 0
        while end < len(shells) and flat.atom[shells[end]] == atom:
            l = flat.l[shells[end]]
            end, top, size = end + 1, max(top, l), size + 2 * l + 1
        count = _exponents_in_range(flat, atom, points)
        exponents = flat.exponents[flat.first_exponent[atom] :]
        for p in range(batches):
            x, y, z, r2 = from_centre(points, p, flat.centres, atom)
            for i in range(count):
                gaussians[i] = exp_minus(exponents[i] * r2)
            solid_harmonics(top, x, y, z, harmonics)
            for lm in range((top + 1) * (top + 1) if order else 0):
                for axis in range(3):
                    slopes[axis * _HARMONICS + lm] = row_sum(gradients, 3 * lm + axis, harmonics)
            place = row * batches + p
            for shell in shells[begin:end]:
                l, (f0, f1, f2) = flat.l[shell], _radial(flat, shell, exponents, count, gaussians)
                for lm in range(l * l, (l + 1) * (l + 1)):
                    put(out, place, f0 * harmonics[lm])
                    if order:
                        outward = f1 * harmonics[lm]
                        put(out, place + stride, outward * x + f0 * slopes[lm])
                        put(out, place + 2 * stride, outward * y + f0 * slopes[_HARMONICS + lm])
                        put(out, place + 3 * stride, outward * z + f0 * slopes[2 * _HARMONICS + lm])
                    if order == 2:
                        _hessian(
                            gradients,
                            lm,
                            (x, y, z),
                            (f0, f1, f2),
                            harmonics,
                            slopes,
                            out,
                            place,
                            stride,
                        )
                    place += batches
        begin, row = end, row + size


@inlined
def _hessian(
    gradients: SparseRows,
    lm: int,
    r: tuple[Lanes, Lanes, Lanes],
    f: tuple[Lanes, Lanes, Lanes],
    harmonics: LanePointer,
    slopes: LanePointer,
    out: Floats,
    place: int,
    stride: int,
) -> None:
    """∂i∂j (fC) = f ∂i∂jC + 2f' (x_i ∂jC + x_j ∂iC + δ_ij C) + 4f'' x_i x_j C"""
    component = 4
    for i in range(3):
        along_i = advance(slopes, i * _HARMONICS)
        for j in range(i, 3):
            mixed = (
                r[i] * slopes[j * _HARMONICS + lm] + r[j] * along_i[lm] + (i == j) * harmonics[lm]
            )
            value = f[0] * row_sum(gradients, 3 * lm + j, along_i) + f[1] * mixed
            put(out, place + component * stride, value + f[2] * r[i] * r[j] * harmonics[lm])
            component += 1
