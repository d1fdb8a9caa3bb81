"""Point and Gaussian charges anywhere in space, and what they feel of each other.

Two unit charges interact as S = erf(√ρ R)/R = 2/√π · f_0, with f_n = ρ^(n+1/2) F_n(ρR²). The
width 1/ρ is the sum of their inverse exponents. Derivatives by R² turn f_n into -f_(n+1).
"""

from __future__ import annotations

import math
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    aligned_empty,
    any_less,
    as_lanes,
    inverse_sqrt,
    local_lanes,
    padded,
    splat,
    sqrt,
)
from integrals.compiled.special import boys
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import parallel_map

_POINT_LIKE = 26.0  # beyond this ρR², and a little more for each order, only multipoles are felt
_NARROWEST = 1e-24  # the width of a point
_TARGETS_PER_TASK = 256
_NONE = np.empty((0, 3))


class _Wanted(IntEnum):
    POTENTIAL = 0
    DIPOLE_POTENTIAL = 1
    GRADIENT = 2
    DIPOLE_GRADIENT = 3
    MATRIX = 4


class Charges:
    """Unit charges, with an infinite exponent for a point. Neighbours should follow each other.

    Each method gives what these charges feel of `sources`, whose strengths are `given`.
    """

    def __init__(
        self, centres: ArrayLike, exponents: ArrayLike = np.inf, ranks: Ranks = ALONE
    ) -> None:
        self.centres, self._ranks = np.array(centres, dtype=float, order="C").reshape(-1, 3), ranks
        widths = np.broadcast_to(1 / np.asarray(exponents, dtype=float), len(self.centres))
        self.table = np.column_stack([self.centres, np.maximum(widths, _NARROWEST)])

    def __len__(self) -> int:
        return len(self.centres)

    def select(self, chosen: Indices | slice) -> Charges:
        """Some of them, for this rank alone."""
        return Charges(self.centres[chosen], 1 / self.table[chosen, 3])

    def potential(self, sources: Charges, given: Floats) -> Floats:
        """Σ_j S_ij q_j"""
        return self._evaluate(_Wanted.POTENTIAL, sources, given, _NONE, 1)[0]

    def gradient(self, sources: Charges, given: Floats) -> Floats:
        """Its (n, 3) derivative by the place of i."""
        return self._evaluate(_Wanted.GRADIENT, sources, given, _NONE, 3).T

    def dipole_potential(self, sources: Charges, dipoles: Floats) -> Floats:
        """Σ_j p_j·∇_j S_ij"""
        return self._evaluate(
            _Wanted.DIPOLE_POTENTIAL, sources, np.zeros(len(sources)), dipoles, 1
        )[0]

    def dipole_gradient(self, sources: Charges, dipoles: Floats) -> Floats:
        """Its (n, 3) derivative by the place of i."""
        return self._evaluate(
            _Wanted.DIPOLE_GRADIENT, sources, np.zeros(len(sources)), dipoles, 3
        ).T

    def field_gradient(self, sources: Charges, given: Floats, directions: Floats) -> Floats:
        """The (n, 3) derivative of n_i·∇_i Σ_j S_ij q_j by the place of i."""
        dipoles = np.zeros((len(sources), 3))
        return self._evaluate(_Wanted.DIPOLE_GRADIENT, sources, given, dipoles, 3, -directions).T

    def matrix(self, sources: Charges) -> Floats:
        """S_ij"""
        return self._evaluate(_Wanted.MATRIX, sources, np.ones(len(sources)), _NONE, len(sources)).T

    @cached_property
    def _lanes(self) -> Floats:
        return _in_lanes(self.table)

    def _evaluate(
        self,
        wanted: _Wanted,
        sources: Charges,
        given: Floats,
        dipoles: Floats,
        rows: int,
        directions: Floats | None = None,
    ) -> Floats:
        targets = self._lanes
        along = _in_lanes(np.zeros((len(self), 3)) if directions is None else directions)
        out = aligned_empty(len(targets), rows, WIDTH)
        out[:] = 0.0
        q, p = (np.require(array, float, ["C", "W"]) for array in (given, dipoles))
        step = _TARGETS_PER_TASK // WIDTH

        def fill(start: int) -> None:
            batch = slice(start, start + step)
            _interact(int(wanted), targets[batch], along[batch], sources.table, q, p, out[batch])

        parallel_map(fill, self._ranks.own(range(0, len(targets), step)))
        felt = out.transpose(1, 0, 2).reshape(rows, len(targets) * WIDTH)[:, : len(self)]
        return self._ranks.sum(felt * (2 / math.sqrt(math.pi)))


def _in_lanes(rows: Floats) -> Floats:
    """[batch, column, lane], with the last row repeated to fill the last batch."""
    count = padded(len(rows))
    lanes = aligned_empty(count // WIDTH, rows.shape[1], WIDTH)
    lanes[:] = rows[np.minimum(np.arange(count), len(rows) - 1).reshape(-1, WIDTH)].mT
    return lanes


@inlined
def radial_factors(width: Lanes, r2: Lanes, top: int, f: LanePointer) -> None:
    """All f_n with n ≤ top."""
    if any_less(r2, (_POINT_LIKE + top) * width):
        rho = 1.0 / width
        boys(top, rho * r2, f)
        scale = sqrt(rho)
        for n in range(top + 1):
            f[n], scale = f[n] * scale, scale * rho
    else:
        root = inverse_sqrt(r2)
        value, inverse = root * math.sqrt(math.pi / 4), root * root
        f[0] = value
        for n in range(top):
            value *= inverse * (n + 0.5)
            f[n + 1] = value


@kernel
def _interact(
    wanted: int,
    targets: Floats,
    directions: Floats,
    sources: Floats,
    charges: Floats,
    dipoles: Floats,
    out: Floats,
) -> None:
    f = local_lanes(3)
    for batch in range(len(targets)):
        at, along, felt = (
            as_lanes(targets[batch]),
            as_lanes(directions[batch]),
            as_lanes(out[batch]),
        )
        first = second = third = splat(0.0)
        for j in range(len(sources)):
            x, y, z = at[0] - sources[j, 0], at[1] - sources[j, 1], at[2] - sources[j, 2]
            width, r2, q = at[3] + sources[j, 3], x * x + y * y + z * z, charges[j]
            if wanted == _Wanted.POTENTIAL.value:
                radial_factors(width, r2, 0, f)
                first += q * f[0]
                continue
            radial_factors(width, r2, 2, f)
            if wanted == _Wanted.MATRIX.value:
                felt[j] = f[0]
            elif wanted == _Wanted.GRADIENT.value:
                slope = (-2 * q) * f[1]
                first, second, third = first + slope * x, second + slope * y, third + slope * z
            elif wanted == _Wanted.DIPOLE_POTENTIAL.value:
                first += 2.0 * f[1] * (dipoles[j, 0] * x + dipoles[j, 1] * y + dipoles[j, 2] * z)
            else:
                u, v = dipoles[j, 0] + q * along[0], dipoles[j, 1] + q * along[1]
                w = dipoles[j, 2] + q * along[2]
                slope, bend = 2.0 * f[1], -4.0 * f[2] * (u * x + v * y + w * z)
                first += slope * u + bend * x
                second += slope * v + bend * y
                third += slope * w + bend * z
        if wanted != _Wanted.MATRIX.value:
            felt[0] = first
            if wanted >= _Wanted.GRADIENT.value:
                felt[1], felt[2] = second, third
