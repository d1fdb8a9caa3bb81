"""The fine Hartree term of a crystal: the pair fit, with what it misses summed on the fine grid.

In a solid's grid ∫ δρ ṽ is right to about 1 µHa per atom, so no three-centre integral with its
lattice sum is needed. Plane waves give ½(δρ|δρ), for which a molecule re-centres its fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from lri import DampedFit
from lri.ewald import PeriodicFields, PeriodicInteraction, ResidualWaves
from lri.ewald.residual import Spectrum
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.grid.superposition import Superposition
from scf.terms.hartree.pair_fit import HartreeIntegrand, PairFitHartree, pair_fit
from scf.terms.on_grid import GridDensity, Integrand
from scf.terms.term import total_of

_REACH = 22.0  # αr² beyond which a Gaussian acts as a multipole


class GridFit(NamedTuple):
    """The pair fit of one density matrix."""

    coefficients: Floats  # c
    density: Floats  # ρ0 + Δρ̃ on the grid
    potential: Floats  # ṽ
    spectrum: Spectrum  # of δρ
    absolute_residual: float  # ∫|δρ|


class PeriodicHartree(PairFitHartree):
    """½ cᵀVc + ∫ δρ ṽ + ½(δρ|δρ), for the pair fit c."""

    needs_all_points = True
    grid: PeriodicGrid
    interaction: PeriodicInteraction
    fields: PeriodicFields

    def __init__(
        self,
        fit: DampedFit,
        interaction: PeriodicInteraction,
        waves: ResidualWaves,
        grid: PeriodicGrid,
        atoms: Superposition,
    ) -> None:
        fields = PeriodicFields(interaction, grid.points, _REACH)
        super().__init__(fit, interaction, grid, fields, atoms.values(grid.points))
        self.atoms, self.waves = atoms, waves

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""
        return _Integrand(self, density.matrix, self.fitted(density.matrix, accelerator, density))

    def fitted(
        self, density: Floats, accelerator: Accelerator = OFF, on_grid: GridDensity | None = None
    ) -> GridFit:
        """The pair fit of a density matrix, and what it misses."""

        def compute(_: Call | None) -> GridFit:
            pairs = pair_fit(self.fit, density, accelerator)
            rho = (
                on_grid.everywhere[:, 0].sum(axis=0) if on_grid else self.on_grid(total_of(density))
            )
            fitted, potential = self.fields.values(pairs)
            fitted += self.atomic_density
            missed = self.spectrum(rho - fitted), self.grid.integrate(abs(rho - fitted))
            return GridFit(pairs, fitted, potential, *missed)

        return accelerator.reuse(self, density, compute)

    def spectrum(self, residual: Floats) -> Spectrum:
        """That of a density which is given on the grid."""
        return self.waves.spectrum(self.grid.weights * residual)

    def error(self, density: Floats, accelerator: Accelerator, small: float) -> float:
        """A lower bound on the part of ½(δρ|δρ) that the waves miss, and the energy with them."""
        return self.waves.faded(self.fitted(density, accelerator).spectrum)

    def error_of_pairs(self, density: Floats, small: float) -> float:
        """All of ½(δρ|δρ), for the damped change that the pair fit is given."""
        change = self.fit.damped_change(total_of(density))
        residual = self.on_grid(change) - self.fields.values(self.fit.local.coefficients(change))[0]
        return self.waves.energy(self.spectrum(residual))


class _Integrand(HartreeIntegrand):
    """δρ (ṽ + v), where v is the potential of δρ. That counts ½(δρ|δρ) twice."""

    term: PeriodicHartree

    def __init__(self, term: PeriodicHartree, density: Floats, fit: GridFit) -> None:
        potential = fit.potential + term.waves.potential(fit.spectrum)
        twice = term.waves.energy(fit.spectrum)
        super().__init__(term, fit.coefficients, fit.density, potential, -twice)
        self._density, self._spectrum = density, fit.spectrum

    def explicit_gradient(self, rho: Floats) -> Floats:
        """The auxiliary functions and ρ0 move, V and the waves change, and so does the pair fit."""
        term, grid = self.term, self.term.grid
        weights = grid.weights * np.array([-self.potential, rho - self.fitted])
        at_rest, by_point = term.fields.gradient(self.pairs, weights)
        virial, of_waves = term.waves.gradient(self._spectrum, weights[1])
        at_rest[-3:] += virial
        gradient = grid.moving(at_rest, by_point + of_waves)
        gradient += grid.moving(*term.atoms.gradient(grid.points, weights[0]))
        gradient += term.interaction.gradient(self.pairs)
        return gradient + term.fit.gradient(total_of(self._density), self.by_pairs(rho)[1])
