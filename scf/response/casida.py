"""The matrices A and B of Casida's equations, as products with vectors.

(A + B) is the curvature of the energy by real rotations of the orbitals,
A X + B Y = ω X  and  B X + A Y = -ω Y  give the excitations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erf

import integrals
from integrals.arrays import Floats
from scf.model import KohnSham
from scf.response.pairs import OrbitalPairs
from scf.terms.kernel import Changes

Products = Callable[[Floats, bool], Floats]
"""Gives (vector, matrix, pair) for vectors, with the fine kernels or else with the cheap ones."""

_BATCH, _BATCH_NUMBERS = 12, 8e6  # the most vectors, and the most numbers in their matrices


def batch_size(spins: int, functions: int) -> int:
    """How many vectors go to the kernels at a time."""
    return int(np.clip(_BATCH_NUMBERS // (spins * functions**2), 1, _BATCH // spins))


@dataclass(frozen=True, eq=False)
class Casida:
    """The response of a state with this `density`. `triplet` and `optical` are as in `Changes`."""

    model: KohnSham
    density: Floats
    pairs: OrbitalPairs
    triplet: bool = False
    optical: bool = False

    def a_and_b(self, vectors: Floats, fine: bool) -> Floats:
        """Both `Products`. The change of the Fock matrix holds one in each off-diagonal block."""
        pairs, products = self.pairs, np.empty((len(vectors), 2, self.pairs.size))
        batches = -(-len(vectors) // batch_size(*self.density.shape[:2]))
        for rows in np.array_split(range(len(vectors)), batches):
            changes = Changes(pairs.transition_densities(vectors[rows]), self.triplet, self.optical)
            fock = self.model.kernel(self.density, changes, fine)
            products[rows, 0], products[rows, 1] = pairs.elements(fock), pairs.elements(fock.mT)
        products[:, 0] += pairs.gaps * vectors
        return products

    def a_alone(self, vectors: Floats, fine: bool) -> Floats:
        """The `Products` of Tamm and Dancoff's approximation."""
        return self.a_and_b(vectors, fine)[:, :1]

    def a_plus_b(self, vectors: Floats, fine: bool) -> Floats:
        """The `Products` of a static response."""
        return self.a_and_b(vectors, fine).sum(axis=1, keepdims=True)

    @cached_property
    def diagonal(self) -> Floats:
        """An estimate of A's: the gap, less what exact exchange makes of (ii|aa).

        That attraction differs so much among the pairs that by their gaps alone, a search would
        miss the states of compact orbitals. Each orbital is taken for a Gaussian cloud.
        """
        system, (whole, attenuated, omega) = self.model.system, self.model.exchange
        if not (whole or attenuated) or system.supercell.is_periodic:
            return self.pairs.gaps
        first = integrals.multipole(system.basis, order=1)
        second = sum(integrals.multipole(system.basis, order=2)[::4])

        def clouds(orbitals: Floats) -> tuple[Floats, Floats]:
            centres = np.sum(orbitals * (first @ orbitals), axis=1).T
            squares = np.sum(orbitals * (second @ orbitals), axis=0) - np.sum(centres**2, axis=1)
            return centres, 2 / 3 * abs(squares)  # the inverse of a Gaussian's exponent

        attractions = []
        for spin in self.pairs.spins:
            (holes, of_holes), (particles, of_particles) = clouds(spin.occupied), clouds(spin.empty)
            distances, widths = cdist(holes, particles) + 1e-6, of_holes[:, None] + of_particles
            felt = whole * erf(distances / widths**0.5)
            if attenuated:
                felt += attenuated * erf(distances / (widths + omega**-2) ** 0.5)
            attractions.append((felt / distances).ravel())
        return self.pairs.gaps - np.concatenate(attractions)
