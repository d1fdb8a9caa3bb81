"""The Hartree term of the pair fit on a grid, which needs no three-centre integral."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from lri import CoulombInteraction, DampedFit
from lri.ewald import PeriodicFields
from lri.fields import FieldsOnBlocks
from scf.terms.accelerator import Accelerator
from scf.terms.grid import Block, Grid
from scf.terms.grid_kernel import LocalKernel
from scf.terms.kernel import Changes
from scf.terms.on_grid import GridDensity, Integrand
from scf.terms.term import Contribution, total_of


def pair_fit(fit: DampedFit, density: Floats, accelerator: Accelerator) -> Floats:
    """The coefficients c, which several terms need at each density matrix."""
    return measured_fit(fit, density, accelerator)[0]


def measured_fit(fit: DampedFit, density: Floats, accelerator: Accelerator) -> tuple[Floats, float]:
    """These, and the largest element of the matrix that the pairs were given."""
    return accelerator.reuse(fit, density, lambda _: fit.measured(total_of(density)))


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
        fields: FieldsOnBlocks | PeriodicFields,
        atomic_density: Floats,
    ) -> None:
        self.fit, self.interaction, self.grid = fit, interaction, grid
        self.fields, self.atomic_density = fields, atomic_density

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""
        pairs = pair_fit(self.fit, density.matrix, accelerator)
        fitted, potential = self.fields.values(pairs)
        return HartreeIntegrand(self, pairs, fitted + self.atomic_density, potential)

    def linearised(self, changes: Changes) -> LocalKernel:
        """Its kernel."""
        return LocalKernel() if changes.triplet else _Kernel(self, changes)

    def integrals(self, of_density: Floats, of_potential: Floats) -> Floats:
        """For each auxiliary function, ∫ of its density and its potential times these factors."""
        weights = np.array([of_density, of_potential]) * self.grid.weights
        return self.grid.sum_over(self.fit.auxiliary, self.fields.integrals(weights))

    def absolute_residual(self, density: Floats, coefficients: Floats) -> float:
        """∫|δρ| on this grid, for any fit of a density matrix."""
        fitted = self.atomic_density + self.fields.values(coefficients)[0]
        return self.grid.integrate(abs(self.on_grid(total_of(density)) - fitted))

    def on_grid(self, total: Floats) -> Floats:
        """The density of a total density matrix."""
        return GridDensity(self.grid, 1, total[None]).everywhere[0, 0]


class HartreeIntegrand(Integrand):
    """δρ ṽ, for the density `fitted` and the `potential` ṽ.

    The energy depends on the density matrix through ρ, and through the `pairs` c in both of these.
    """

    def __init__(
        self,
        term: PairFitHartree,
        pairs: Floats,
        fitted: Floats,
        potential: Floats,
        constant: float = 0.0,
    ) -> None:
        self.term, self.pairs, self.potential, self._constant = term, pairs, potential, constant
        self._fitted, self.residual = fitted, np.empty_like(fitted)

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        span = block.span
        self.residual[span] = rho[:, 0].sum(axis=0) - self._fitted[span]
        potential[:, 0] += self.potential[span]
        return self.residual[span] * self.potential[span]

    def rest(self) -> Contribution:
        energy, slope = self.by_pairs()
        return Contribution({self.term.name: energy + self._constant}, self.term.fit.matrix(slope))

    def by_pairs(self) -> tuple[float, Floats]:
        """After all blocks: ½ cᵀVc, and the derivative of the whole term by c."""
        analytic = self.term.interaction(self.pairs)
        on_grid = self.term.integrals(-self.potential, self.residual)
        return 0.5 * float(self.pairs @ analytic), analytic + on_grid


class _Kernel(LocalKernel):
    """The term is quadratic, so this is its matrix for each change, without the atoms."""

    def __init__(self, term: PairFitHartree, changes: Changes) -> None:
        self._fit, fits = term.fit, map(term.fit.of_change, changes.charges)
        self._integrands = [HartreeIntegrand(term, c, *term.fields.values(c)) for c in fits]

    def __call__(self, block: Block, rho: Floats, changes: Floats, potentials: Floats) -> None:
        for integrand, change, potential in zip(self._integrands, changes, potentials, strict=True):
            integrand(block, change, potential)

    def rest(self) -> Floats:
        return np.array([[integrand.rest().matrix] for integrand in self._integrands])
