"""Spherical charges on the atoms of a basis, and the matrix of their potential."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.basis import Basis
from integrals.machinery.ranks import ALONE, Ranks
from integrals.potential.three_centre import ThreeCentreCoulomb
from integrals.shells import AtomBasis, RadialFunction

_POINT = 1e30  # an exponent that no product of orbitals can tell from a point


class SphericalCharge(NamedTuple):
    """A sum of normalised Gaussians with ascending exponents. An infinite one is a point."""

    exponents: tuple[float, ...]
    charges: tuple[float, ...]

    def as_function(self) -> AtomBasis:
        """The charge density as one s function, or none if there is no charge."""
        exponents = tuple(min(alpha, _POINT) for alpha in self.exponents)
        weights = [2 / math.pi * q * a**1.5 for a, q in zip(exponents, self.charges, strict=True)]
        return AtomBasis.of((RadialFunction(0, exponents, tuple(weights)),) if any(weights) else ())


class SphericalPotential:
    """Integrals ∫ a v b over `basis`, where v is the potential of one charge on each atom."""

    def __init__(self, basis: Basis, ranks: Ranks = ALONE) -> None:
        self.integrals, self._centres = ThreeCentreCoulomb(basis, ranks), basis.centres

    def matrix(self, charges: Sequence[SphericalCharge]) -> Floats:
        """The matrix for these charges."""
        return self.integrals.matrix(*self._expansion(charges))

    def gradient(self, charges: Sequence[SphericalCharge], density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ density · matrix, for a symmetric `density`."""
        return self.integrals.gradient(*self._expansion(charges), density)

    def _expansion(self, charges: Sequence[SphericalCharge]) -> tuple[Basis, Floats]:
        sources = Basis([charge.as_function() for charge in charges], self._centres)
        return sources, np.ones(sources.size)
