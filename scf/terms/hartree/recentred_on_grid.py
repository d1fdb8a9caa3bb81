"""The fine Hartree term of a crystal: the re-centred fit, with (P|δρ) from the fine grid.

In a solid's grid that integral is right to about 1 µHa per atom, so no three-centre integral with
its lattice sum is needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from lri import DampedFit
from lri.ewald import PeriodicFields, PeriodicInteraction
from lri.probe import Probe
from lri.recentring import Recentring
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.grid.superposition import Superposition
from scf.terms.hartree.pair_fit import HartreeIntegrand, PairFitHartree, pair_fit
from scf.terms.hartree.recentred import shift_for
from scf.terms.on_grid import GridDensity, Integrand
from scf.terms.term import total_of

_REACH = 22.0  # αr² beyond which a Gaussian acts as a multipole


class GridFit(NamedTuple):
    """The fit of one density matrix. The last two belong to the pair fit, and lie on the grid."""

    energy: float  # -½ dᵀ(V + R)d
    coefficients: Floats  # c + d
    shift: Floats  # d
    density: Floats  # ρ0 + Δρ̃
    residual: Floats  # δρ


class RecentredOnGrid(PairFitHartree):
    """½ cᵀVc + ∫ δρ ṽ - ½ dᵀ(V + R)d, with the δρ of the pair fit c and the ṽ of c + d.

    The shift d maximises this, so the matrix and the gradient hold it fixed. `tolerance` is the
    energy that the search for it may leave.
    """

    grid: PeriodicGrid
    interaction: PeriodicInteraction
    fields: PeriodicFields

    def __init__(
        self,
        fit: DampedFit,
        interaction: PeriodicInteraction,
        recentring: Recentring,
        grid: PeriodicGrid,
        atoms: Superposition,
        tolerance: float,
    ) -> None:
        fields = PeriodicFields(interaction, grid.points, _REACH)
        super().__init__(fit, interaction, grid, fields, atoms.values(grid.points))
        self.atoms, self._recentring, self._tolerance = atoms, recentring, tolerance

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""
        return _Integrand(self, density.matrix, self.fitted(density.matrix, accelerator, density))

    def fitted(
        self, density: Floats, accelerator: Accelerator = OFF, on_grid: GridDensity | None = None
    ) -> GridFit:
        """The pair fit of a density matrix, re-centred on that matrix."""

        def recentre(_: Call | None) -> GridFit:
            pairs = pair_fit(self.fit, density, accelerator)
            rho = (
                on_grid.everywhere[:, 0].sum(axis=0) if on_grid else self.on_grid(total_of(density))
            )
            fitted = self.atomic_density + self.fields.values(pairs)[0]
            residual = rho - fitted
            felt = self.integrals(0 * residual, residual)
            shift = shift_for(self._recentring, felt, self._tolerance, accelerator)
            energy = shift.gain - float(shift.coefficients @ felt)
            return GridFit(energy, pairs + shift.coefficients, shift.coefficients, fitted, residual)

        return accelerator.reuse(self, density, recentre)

    def error(self, density: Floats, accelerator: Accelerator, small: float) -> float:
        """A lower bound on ½(δρ|δρ), by which the energy is too low. It is rough below `small`."""
        fitted, probe = (
            self.fitted(density, accelerator),
            Probe(self.fit.local, self.interaction.waves),
        )
        assert isinstance(probe.interaction, PeriodicInteraction)
        fields = PeriodicFields(probe.interaction, self.grid.points, _REACH)
        felt = fields.integrals(np.outer([0.0, 1.0], self.grid.weights * fitted.residual))
        return probe.self_energy(self.grid.sum_over(probe.functions, felt), fitted.shift, small)

    def error_of_pairs(self, density: Floats, small: float) -> float:
        """The same bound for the pair fit alone, on the damped change that it is given."""
        change = self.fit.damped_change(total_of(density))
        residual = self.on_grid(change) - self.fields.values(self.fit.local.coefficients(change))[0]
        return self.interaction.self_energy(self.integrals(0 * residual, residual))


class _Integrand(HartreeIntegrand):
    term: RecentredOnGrid

    def __init__(self, term: RecentredOnGrid, density: Floats, fit: GridFit) -> None:
        potential = term.fields.values(fit.coefficients)[1]
        super().__init__(term, fit.coefficients - fit.shift, fit.density, potential, fit.energy)
        self.density, self.shift = density, fit.shift

    def explicit_gradient(self) -> Floats:
        """The auxiliary functions and ρ0 move, V changes, and so does the pair fit."""
        term, pairs, shift = self.term, self.pairs, self.shift
        grid, fields = term.grid, term.fields
        by_density, by_potential = -grid.weights * self.potential, grid.weights * self.residual
        gradient = grid.moving(*fields.gradient(pairs, np.outer([1.0, 0.0], by_density)))
        gradient += grid.moving(*fields.gradient(pairs + shift, np.outer([0.0, 1.0], by_potential)))
        gradient += grid.moving(*term.atoms.gradient(grid.points, by_density))
        gradient += term.interaction.gradient(pairs) - term.interaction.gradient(shift)
        return gradient + term.fit.gradient(total_of(self.density), self.by_pairs()[1])
