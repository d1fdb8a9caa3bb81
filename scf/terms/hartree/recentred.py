"""The fine Hartree term: the pair fit, re-centred on the density, with analytic integrals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.potential import ThreeCentreCoulomb
from lri import CoulombInteraction, DampedFit
from lri.probe import Probe
from lri.recentring import Recentring, Shift
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.hartree.pair_fit import pair_fit
from scf.terms.kernel import Changes
from scf.terms.term import Contribution, total_of

SHIFT = "shift"
"""The key under which an accelerator holds the last `Shift`."""

_SLAB_NUMBERS = 4_000_000  # the integrals (P|ρ0) that are held at a time


class RecentredFit(NamedTuple):
    """The fit x = c + d of one density matrix."""

    energy: float
    coefficients: Floats  # x
    shift: Floats  # d
    target: Floats  # (P|ρ - ρ0)
    remainder: Floats  # the (P|δρ) that x leaves


def shift_for(
    recentring: Recentring, residual: Floats, tolerance: float, accelerator: Accelerator
) -> Shift:
    """The shift for the (P|δρ) of a pair fit, sought from the last one."""

    def solve(last: Call | None) -> Shift:
        return recentring.solve(residual, tolerance, last.outcome.coefficients if last else None)

    return accelerator.reuse(SHIFT, residual, solve)


class RecentredHartree:
    """x·(P|ρ - ρ0) - ½ xᵀVx - ½ dᵀRd, where x = c + d is the pair fit c plus its shift d.

    The shift maximises this, so the matrix and the gradient hold it fixed. `tolerance` is the
    energy that the search for it may leave.
    """

    def __init__(
        self,
        fit: DampedFit,
        interaction: CoulombInteraction,
        recentring: Recentring,
        three_centre: ThreeCentreCoulomb,
        clouds: Basis,
        tolerance: float,
    ) -> None:
        self._fit, self._interaction, self._three_centre = fit, interaction, three_centre
        self._aux, self._ranks, self._clouds = fit.auxiliary, fit.local.ranks, clouds
        self._recentring, self._tolerance = recentring, tolerance
        self._of_atoms = self._potential_of_atoms(self._aux)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        fitted = self.fitted(density, accelerator)
        return Contribution({"hartree": fitted.energy}, self._matrix(fitted))

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """The term is quadratic, so this is its matrix for each change, without the atoms."""

        def respond(change: Floats) -> Floats:
            target = self._three_centre.project(self._aux, change)
            return self._matrix(self._recentred(self._fit.of_change(change), target, OFF))

        return changes.through_charge(respond)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """All the integrals change, and so does the pair fit."""
        total, fitted = total_of(density), self.fitted(density, accelerator)
        gradient = self._three_centre.gradient(self._aux, fitted.coefficients, total)
        gradient += self._fit.gradient(total, fitted.remainder)
        gradient -= self._interaction.gradient(fitted.coefficients)
        by_atoms = np.zeros_like(gradient)
        for atoms, clouds in self._slabs(self._aux):
            weights = np.outer(fitted.coefficients, np.ones(clouds.size))
            on_fit, on_clouds = integrals.forces(
                integrals.coulomb, self._aux, clouds, weights=weights
            )
            by_atoms += on_fit
            by_atoms[atoms] += on_clouds
        return gradient + self._ranks.sum(by_atoms)

    def fitted(self, density: Floats, accelerator: Accelerator = OFF) -> RecentredFit:
        """The pair fit of a density matrix, re-centred on that matrix."""

        def recentre(_: Call | None) -> RecentredFit:
            pairs = pair_fit(self._fit, density, accelerator)
            target = self._three_centre.project(self._aux, total_of(density)) - self._of_atoms
            return self._recentred(pairs, target, accelerator)

        return accelerator.reuse(self, density, recentre)

    def _recentred(self, pairs: Floats, target: Floats, accelerator: Accelerator) -> RecentredFit:
        residual = target - self._interaction(pairs)
        shift = shift_for(self._recentring, residual, self._tolerance, accelerator)
        energy = 0.5 * float(pairs @ (target + residual)) + shift.gain
        coefficients, remainder = pairs + shift.coefficients, residual - shift.potential
        return RecentredFit(energy, coefficients, shift.coefficients, target, remainder)

    def _matrix(self, fitted: RecentredFit) -> Floats:
        matrix = self._three_centre.matrix(self._aux, fitted.coefficients)
        matrix += self._fit.matrix(fitted.remainder)
        return matrix

    def error(self, density: Floats, accelerator: Accelerator, small: float) -> float:
        """A lower bound on ½(δρ|δρ), by which the energy is too low. It is rough below `small`."""
        fitted, probe = self.fitted(density, accelerator), Probe(self._fit.local)
        wider = self._three_centre.project(probe.wider, total_of(density))
        potential = probe.joined(fitted.target, wider - self._potential_of_atoms(probe.wider))
        return probe.self_energy(potential, fitted.coefficients, small)

    def error_of_pairs(self, density: Floats, small: float) -> float:
        """The same bound for the pair fit alone, on the damped change that it is given."""
        total, probe = total_of(density), Probe(self._fit.local)
        potential = self._three_centre.project(probe.functions, self._fit.damped_change(total))
        return probe.self_energy(potential, self._fit.coefficients(total), small)

    def _potential_of_atoms(self, functions: Basis) -> Floats:
        parts = (
            integrals.coulomb(functions, slab).sum(axis=1) for _, slab in self._slabs(functions)
        )
        return self._ranks.sum(sum(parts, np.zeros(functions.size)))

    def _slabs(self, functions: Basis) -> Iterator[tuple[Indices, Basis]]:
        """This rank's spherical atoms, in groups whose integrals with `functions` are few."""
        atoms = np.array(self._ranks.own(range(self._clouds.n_atoms)), dtype=int)
        step = max(_SLAB_NUMBERS // max(functions.size, 1), 8)
        for start in range(0, len(atoms), step):
            yield atoms[start : start + step], self._clouds.select(atoms[start : start + step])
