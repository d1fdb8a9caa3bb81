"""The Hartree term of the pair fit on a grid, which needs no three-centre integral."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from lri import CoulombInteraction, DampedFit
from lri.fields import FieldsOnBlocks
from scf.terms.accelerator import Accelerator
from scf.terms.grid import Block, Grid
from scf.terms.on_grid import GridDensity, Integrand
from scf.terms.term import Contribution, total_of


def pair_fit(fit: DampedFit, density: Floats, accelerator: Accelerator) -> Floats:
    """The coefficients c, which several terms need at each density matrix."""
    return accelerator.reuse(fit, density, lambda _: fit.coefficients(total_of(density)))


class PairFitHartree:
    """½ cᵀVc + ∫ δρ ṽ for the pair fit c, with the integral on a grid. It gives no forces.

    Args:
        fields: those of the auxiliary functions, at the points of `grid`.
        atomic_density: ρ0 at these points.
    """

    name = "hartree"
    components = 1

    def __init__(
        self,
        fit: DampedFit,
        interaction: CoulombInteraction,
        grid: Grid,
        fields: FieldsOnBlocks,
        atomic_density: Floats,
    ) -> None:
        self.fit, self.interaction, self.grid = fit, interaction, grid
        self.fields, self.atomic_density = fields, atomic_density

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""
        return _Integrand(self, pair_fit(self.fit, density.matrix, accelerator))

    def absolute_residual(self, density: Floats, coefficients: Floats) -> float:
        """∫|δρ| on this grid, for any fit of a density matrix."""
        rho = GridDensity(self.grid, 1, total_of(density)[None]).everywhere[0, 0]
        fitted = self.atomic_density + self.fields.values(coefficients)[0]
        return self.grid.integrate(abs(rho - fitted))


class _Integrand(Integrand):
    """The energy depends on the density matrix through ρ, and through c in both ṽ and δρ."""

    def __init__(self, term: PairFitHartree, coefficients: Floats) -> None:
        self._term, self._coefficients = term, coefficients
        fitted, self._potential = term.fields.values(coefficients)
        self._fitted, self._residual = fitted + term.atomic_density, np.empty_like(fitted)

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        span = block.span
        self._residual[span] = rho[:, 0].sum(axis=0) - self._fitted[span]
        potential[:, 0] += self._potential[span]
        return self._residual[span] * self._potential[span]

    def rest(self) -> Contribution:
        term, coefficients = self._term, self._coefficients
        weights = np.array([-self._potential, self._residual]) * term.grid.weights
        analytic, on_grid = term.interaction(coefficients), term.fields.integrals(weights)
        matrix = term.fit.matrix(analytic + term.grid.sum(on_grid))
        return Contribution({term.name: 0.5 * float(coefficients @ analytic)}, matrix)
