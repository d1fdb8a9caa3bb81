"""The density and the potential of an auxiliary expansion at points in space.

The function C_lm(r) exp(-αr²) has the potential (2π/α) F_l(αr²) C_lm(r). Outside its range that is
a multipole, so the tight exponents of an atom act as one, and a distant atom as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import gamma

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    any_less,
    as_lanes,
    local_lanes,
    splat,
    sqrt,
    total,
    where_less,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.special import boys, exp_minus
from integrals.flat import FlatBasis, harmonic_gradients, starts_of
from integrals.harmonics import solid_harmonics
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.periodic import Images
from integrals.points import as_block, compact_groups, from_centre
from integrals.shells import MAX_L
from integrals.shg.angular import SparseRows, row_sum

RANGE = 26.0
"""By default, a Gaussian counts as a multipole where αr² exceeds this."""

_BLOCK_POINTS = 512
_HARMONICS = (MAX_L + 1) ** 2
_ORDERS = MAX_L + 2


class InReach(NamedTuple):
    """Places that hold the functions of these atoms.

    Beyond `radius` they are not felt. Their potential fades over the last `fade` of its square.
    """

    atoms: Indices
    centres: Floats
    radius: float
    fade: float = 0.0


class Fields:
    """Evaluates expansions in one auxiliary basis on blocks of points from `points.as_block`.

    Kernels read an expansion as *amplitudes*. Each exponent has two per harmonic: that of its own
    Gaussian, and the multipole moment of itself and all tighter exponents of its atom.
    """

    def __init__(self, aux: Basis, reach: float = RANGE) -> None:
        self._reach = reach
        flat = self._flat = FlatBasis.of(aux)
        self._sites = InReach(np.arange(aux.n_atoms), aux.centres.copy(), math.inf)
        self.radius = math.sqrt(reach / flat.exponents.min(initial=np.inf))  # of the density
        self._gradients = harmonic_gradients(aux.max_l)
        # From here on, an exponent's top_l covers the tighter ones too.
        for start, stop in zip(flat.first_exponent, flat.first_exponent[1:], strict=False):
            flat.top_l[start:stop] = np.maximum.accumulate(flat.top_l[start:stop][::-1])[::-1]
        self._first = starts_of(2 * (flat.top_l + 1) ** 2)
        self.size = int(self._first[-1])
        self._room = WIDTH * int(np.diff(self._first[flat.first_exponent]).max(initial=1))

        shell = np.repeat(np.arange(len(flat.l)), np.diff(flat.first_term))
        term, m = np.nonzero(np.arange(2 * aux.max_l + 1) <= 2 * flat.l[shell, None])
        shell, primitive, weight = shell[term], flat.primitive[term], flat.weight[term]
        l, base = flat.l[shell], flat.first_exponent[flat.atom[shell]]
        function, slot = flat.first_function[shell] + m, 2 * (l * l + m)
        moment = weight * np.pi * gamma(l + 0.5) / flat.exponents[base + primitive] ** (l + 1.5)
        entry, wider = np.nonzero(np.arange(primitive.max(initial=0) + 1) <= primitive[:, None])
        rows = [
            self._first[base + primitive] + slot,
            self._first[base[entry] + wider] + slot[entry] + 1,
        ]
        entries = np.concatenate(rows), np.concatenate([function, function[entry]])
        values = np.concatenate([weight, moment[entry]])
        self._amplitudes = sparse.csr_array((values, entries), (self.size, aux.size))

    def amplitudes(self, coefficients: Floats) -> Floats:
        """The amplitudes of an expansion."""
        return self._amplitudes @ coefficients

    def integrals(self, sums: Floats) -> Floats:
        """The transpose of `amplitudes`: one number per function from the sums of `accumulate`."""
        return sums @ self._amplitudes

    def evaluate(self, amplitudes: Floats, points: Floats, sites: InReach | None = None) -> Floats:
        """The density and the potential, as a (2, points) array that the next call overwrites."""
        values = scratch("fields", 2, points.shape[1])
        _evaluate(
            self._flat, self._first, self._reach, sites or self._sites, amplitudes, points, values
        )
        return values

    def at_points(self, coefficients: Floats, points: ArrayLike) -> Floats:
        """The density and the potential of an expansion at any points of shape (..., 3)."""
        places = np.asarray(points, dtype=float)
        if places.shape[-1:] != (3,) or not np.isfinite(places).all():
            raise ValueError("points must be finite and of shape (..., 3)")
        listed, amplitudes = places.reshape(-1, 3), self.amplitudes(coefficients)
        values = np.empty((2, len(listed)))

        def fill(group: Indices) -> None:
            values[:, group] = self.evaluate(amplitudes, as_block(listed[group]))[:, : len(group)]

        parallel_map(fill, compact_groups(listed, _BLOCK_POINTS))
        return values.reshape(2, *places.shape[:-1])

    def accumulate(
        self, weights: Floats, points: Floats, sums: Floats, sites: InReach | None = None
    ) -> None:
        """The transpose of `evaluate`. `weights` multiply the density and the potential."""
        arrays = _aligned(weights), points, scratch("field sums", self._room), sums
        _accumulate(self._flat, self._first, self._reach, sites or self._sites, *arrays)

    def slopes(
        self, amplitudes: Floats, weights: Floats, points: Floats, sites: InReach | None = None
    ) -> tuple[Floats, Floats]:
        """The derivatives of Σ weights · `evaluate` by each site (n, 3) and each point (3, n).

        The next call overwrites the second. The sites must not fade.
        """
        sites = sites or self._sites
        slopes = np.zeros((len(sites.atoms), 3)), scratch("field slopes", *points.shape)
        arrays = amplitudes, _aligned(weights), points, *slopes
        _differentiate(self._flat, self._first, self._gradients, self._reach, sites, *arrays)
        return slopes

    def density_gradient(self, amplitudes: Floats, points: Floats) -> Floats:
        """As a (3, points) array that the next call overwrites."""
        return self.slopes(amplitudes, np.outer([1.0, 0.0], np.ones(points.shape[1])), points)[1]


class FieldsOnBlocks:
    """The same on fixed blocks of points, whose values stand end to end in one array.

    With `images` of the atoms, the expansion is on those, within `radius` and with a `fade`.
    """

    def __init__(
        self,
        fields: Fields,
        blocks: Sequence[Floats],
        images: Images | None = None,
        radius: float = 0.0,
        fade: float = 0.0,
    ) -> None:
        ends = starts_of([block.shape[1] for block in blocks]).tolist()
        self._fields, self._count, self._images = fields, ends[-1], images
        nearby = [images.near(block, radius) if images else np.empty(0, int) for block in blocks]
        self._blocks = [
            _Block(
                points,
                span,
                near,
                InReach(images.atoms[near], images.places[near], radius, fade) if images else None,
            )
            for points, span, near in zip(blocks, map(slice, ends, ends[1:]), nearby, strict=True)
        ]

    def values(self, coefficients: Floats) -> Floats:
        """The density and the potential of an expansion, of shape (2, points)."""
        amplitudes, values = self._fields.amplitudes(coefficients), np.empty((2, self._count))

        def fill(block: _Block) -> None:
            values[:, block.span] = self._fields.evaluate(amplitudes, block.points, block.sites)

        parallel_map(fill, self._blocks)
        return values

    def integrals(self, weights: Floats) -> Floats:
        """The transpose: the derivative of Σ weights · values by the coefficients."""
        sums = ThreadSums(self._fields.size)

        def add(block: _Block) -> None:
            self._fields.accumulate(weights[:, block.span], block.points, sums.local, block.sites)

        parallel_map(add, self._blocks)
        return self._fields.integrals(sums.total())

    def slopes(self, coefficients: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The derivatives of that sum by each of the images, and by each point."""
        assert self._images
        amplitudes, by_point = self._fields.amplitudes(coefficients), np.empty((3, self._count))
        by_image = ThreadSums(*self._images.places.shape)

        def add(block: _Block) -> None:
            arguments = amplitudes, weights[:, block.span], block.points, block.sites
            by_site, by_point[:, block.span] = self._fields.slopes(*arguments)
            by_image.local[block.images] += by_site

        parallel_map(add, self._blocks)
        return by_image.total(), by_point


class _Block(NamedTuple):
    points: Floats
    span: slice
    images: Indices
    sites: InReach | None


def _aligned(weights: Floats) -> Floats:
    copy = scratch("field weights", *weights.shape)
    copy[:] = weights
    return copy


@inlined
def _radial(alpha: float, is_far: bool, top: int, r2: Lanes, potentials: LanePointer) -> Lanes:
    """The radial factors of the potential for l ≤ top, and that of the density."""
    if is_far:
        inverse = 1.0 / r2
        potentials[0] = sqrt(inverse)
        for l in range(top):
            potentials[l + 1] = potentials[l] * inverse
        return splat(0.0)
    gaussian = boys(top, alpha * r2, potentials)
    for l in range(top + 1):
        potentials[l] *= 2 * math.pi / alpha
    return gaussian if top else exp_minus(alpha * r2)


@inlined
def _faded(value: Lanes, r2: Lanes, sites: InReach) -> Lanes:
    if not sites.fade:
        return value
    left = (sites.radius**2 - r2) * (1 / sites.fade)
    step = where_less(left, 1.0, left * left * (3.0 - 2.0 * left), 1.0)
    return where_less(left, 0.0, 0.0, step * value)


@inlined
def _angular(amplitudes: Floats, start: int, l: int, harmonics: LanePointer) -> Lanes:
    """Σ_m amplitude · C_lm"""
    result = splat(0.0)
    for lm in range(l * l, (l + 1) * (l + 1)):
        result += amplitudes[np.uint64(start + 2 * lm)] * harmonics[lm]
    return result


@kernel
def _evaluate(
    flat: FlatBasis,
    first: Indices,
    reach: float,
    sites: InReach,
    amplitudes: Floats,
    points: Floats,
    values: Floats,
) -> None:
    harmonics, potentials = local_lanes(_HARMONICS), local_lanes(_ORDERS)
    out, count = as_lanes(values), points.shape[1] // WIDTH
    for p in range(2 * count):
        out[p] = splat(0.0)
    for site, atom in enumerate(sites.atoms):
        begin, end = flat.first_exponent[atom], flat.first_exponent[atom + 1]
        for p in range(count if begin < end else 0):
            x, y, z, r2 = from_centre(points, p, sites.centres, site)
            if not any_less(r2, sites.radius**2):
                continue
            solid_harmonics(flat.top_l[begin], x, y, z, harmonics)
            density, potential = out[p], splat(0.0)
            for i in range(begin, end):
                is_far = not any_less(flat.exponents[i] * r2, reach)
                gaussian = _radial(flat.exponents[i], is_far, flat.top_l[i], r2, potentials)
                for l in range(flat.top_l[i] + 1):
                    angular = _angular(amplitudes, first[i] + is_far, l, harmonics)
                    density += gaussian * angular
                    potential += potentials[l] * angular
                if is_far:
                    break
            out[p], out[count + p] = density, out[count + p] + _faded(potential, r2, sites)


@kernel
def _accumulate(
    flat: FlatBasis,
    first: Indices,
    reach: float,
    sites: InReach,
    weights: Floats,
    points: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    harmonics, potentials = local_lanes(_HARMONICS), local_lanes(_ORDERS)
    given, partial, count = as_lanes(weights), as_lanes(work), points.shape[1] // WIDTH
    for site, atom in enumerate(sites.atoms):
        begin, end = flat.first_exponent[atom], flat.first_exponent[atom + 1]
        stop = begin  # of the exponents whose sums have been cleared
        for p in range(count if begin < end else 0):
            x, y, z, r2 = from_centre(points, p, sites.centres, site)
            if not any_less(r2, sites.radius**2):
                continue
            solid_harmonics(flat.top_l[begin], x, y, z, harmonics)
            of_potential = _faded(given[count + p], r2, sites)
            for i in range(begin, end):
                if i == stop:
                    stop += 1
                    for n in range(first[i], first[stop]):
                        partial[n - first[begin]] = splat(0.0)
                is_far = not any_less(flat.exponents[i] * r2, reach)
                gaussian = _radial(flat.exponents[i], is_far, flat.top_l[i], r2, potentials)
                target = advance(partial, first[i] - first[begin] + is_far)
                for l in range(flat.top_l[i] + 1):
                    factor = given[p] * gaussian + of_potential * potentials[l]
                    for lm in range(l * l, (l + 1) * (l + 1)):
                        target[2 * lm] += factor * harmonics[lm]
                if is_far:
                    break
        for n in range(first[begin], first[stop]):
            sums[n] += total(partial[n - first[begin]])


@kernel
def _differentiate(
    flat: FlatBasis,
    first: Indices,
    gradients: SparseRows,
    reach: float,
    sites: InReach,
    amplitudes: Floats,
    weights: Floats,
    points: Floats,
    by_site: Floats,
    by_point: Floats,
) -> None:
    """∇[f C_lm] = f ∇C_lm + 2f' r C_lm. For a potential, 2f' is the next f times -2α or -(2l+1)."""
    harmonics, factors, radial = (
        local_lanes(_HARMONICS),
        local_lanes(_HARMONICS),
        local_lanes(_ORDERS),
    )
    given, out, count = as_lanes(weights), as_lanes(by_point), points.shape[1] // WIDTH
    for p in range(3 * count):
        out[p] = splat(0.0)
    for site, atom in enumerate(sites.atoms):
        begin, end = flat.first_exponent[atom], flat.first_exponent[atom + 1]
        for p in range(count if begin < end else 0):
            x, y, z, r2 = from_centre(points, p, sites.centres, site)
            if not any_less(r2, sites.radius**2):
                continue
            solid_harmonics(flat.top_l[begin], x, y, z, harmonics)
            size, slope = (flat.top_l[begin] + 1) * (flat.top_l[begin] + 1), splat(0.0)
            for lm in range(size):
                factors[lm] = splat(0.0)
            for i in range(begin, end):
                alpha, top = flat.exponents[i], flat.top_l[i]
                is_far = not any_less(alpha * r2, reach)
                density = given[p] * _radial(alpha, is_far, top + 1, r2, radial)
                for l in range(top + 1):
                    value = density + given[count + p] * radial[l]
                    rate = 2.0 * l + 1.0 if is_far else 2.0 * alpha
                    falling = rate * (density + given[count + p] * radial[l + 1])
                    slope -= falling * _angular(amplitudes, first[i] + is_far, l, harmonics)
                    for lm in range(l * l, (l + 1) * (l + 1)):
                        factors[lm] += amplitudes[first[i] + is_far + 2 * lm] * value
                if is_far:
                    break
            for axis in range(3):
                value = slope * (x, y, z)[axis]
                for lm in range(1, size):
                    value += factors[lm] * row_sum(gradients, 3 * lm + axis, harmonics)
                out[axis * count + p] += value
                by_site[site, axis] -= total(value)
