"""The fine Hartree term: the pair fit, re-centred on the density, with analytic integrals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.potential import ThreeCentreCoulomb
from lri import CoulombInteraction, DampedFit
from lri.recentring import Recentring
from scf.terms.term import Contribution, total_of

_SLAB_NUMBERS = 4_000_000  # the integrals (P|ρ0) that are held at a time


class RecentredHartree:
    """x·(P|ρ - ρ0) - ½ xᵀVx - ½ dᵀRd, where x = c + d is the pair fit c plus its shift d.

    The shift maximises this, so the matrix and the gradient hold it fixed.

    Attributes:
        tolerance: the energy that the search for d may leave.
        density, target: the total density matrix of the last call, and its (P|ρ - ρ0).
    """

    def __init__(
        self,
        fit: DampedFit,
        interaction: CoulombInteraction,
        three_centre: ThreeCentreCoulomb,
        clouds: Basis,
    ) -> None:
        self.fit, self._interaction, self.three_centre = fit, interaction, three_centre
        self._aux, self._ranks, self._clouds = fit.auxiliary, fit.local.ranks, clouds
        self.recentring = Recentring(self._aux, interaction, self._ranks)
        self._of_atoms = self._potential_of_atoms(self._aux)
        self.tolerance, self.density, self.target = 1e-12, np.zeros(()), np.zeros(())

    def __call__(self, density: Floats) -> Contribution:
        energy, coefficients, remainder = self._recentre(total_of(density))
        matrix = self.three_centre.matrix(self._aux, coefficients)
        matrix += self.fit.matrix(remainder)
        return Contribution({"hartree": energy}, matrix)

    def gradient(self, density: Floats) -> Floats:
        """All the integrals change, and so does the pair fit."""
        total = density.sum(axis=0)
        _, coefficients, remainder = self._recentre(total)
        gradient = self.three_centre.gradient(self._aux, coefficients, total)
        gradient += self.fit.gradient(total, remainder) - self._interaction.gradient(coefficients)
        by_atoms = np.zeros_like(gradient)
        for atoms, clouds in self._slabs(self._aux):
            weights = np.outer(coefficients, np.ones(clouds.size))
            on_fit, on_clouds = integrals.forces(
                integrals.coulomb, self._aux, clouds, weights=weights
            )
            by_atoms += on_fit
            by_atoms[atoms] += on_clouds
        return gradient + self._ranks.sum(by_atoms)

    def coefficients(self, total: Floats) -> Floats:
        """The pair fit of a total density matrix, with the shift of the last call."""
        return self.fit.coefficients(total) + self.recentring.shift

    def fitted(self, total: Floats) -> Floats:
        """The pair fit of a total density matrix, re-centred on that matrix to `tolerance`."""
        return self._recentre(total)[1]

    def potential_of_change(self, functions: Basis, total: Floats) -> Floats:
        """(P|ρ - ρ0) for any functions on the atoms."""
        of_atoms = self._of_atoms if functions is self._aux else self._potential_of_atoms(functions)
        return self.three_centre.project(functions, total) - of_atoms

    def _recentre(self, total: Floats) -> tuple[float, Floats, Floats]:
        """The energy, x, and the (P|δρ) that x leaves."""
        self.density, pair_fit = total, self.fit.coefficients(total)
        target, fitted = self.potential_of_change(self._aux, total), self._interaction(pair_fit)
        self.target = target
        gain = self.recentring.solve(target - fitted, self.tolerance)
        energy = float(pair_fit @ (target - 0.5 * fitted)) + gain
        return energy, self.coefficients(total), target - fitted - self.recentring.potential

    def _potential_of_atoms(self, functions: Basis) -> Floats:
        parts = (integrals.coulomb(functions, own).sum(axis=1) for _, own in self._slabs(functions))
        return self._ranks.sum(sum(parts, np.zeros(functions.size)))

    def _slabs(self, functions: Basis) -> Iterator[tuple[Indices, Basis]]:
        """This rank's spherical atoms, in groups whose integrals with `functions` are few."""
        own = np.arange(self._ranks.rank, self._clouds.n_atoms, self._ranks.size)
        step = max(_SLAB_NUMBERS // max(functions.size, 1), 8)
        for start in range(0, len(own), step):
            yield own[start : start + step], self._clouds.select(own[start : start + step])
