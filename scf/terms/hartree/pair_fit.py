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
        super().__init__(potential)
        self.term, self.pairs, self.fitted, self._offset = term, pairs, fitted, constant

    def values(self, rho: Floats) -> Floats:
        return (rho - self.fitted) * self.potential

    def rest(self, rho: Floats) -> Contribution:
        energy, slope = self.by_pairs(rho)
        return Contribution({self.term.name: energy + self._offset}, self.term.fit.matrix(slope))

    def by_pairs(self, rho: Floats) -> tuple[float, Floats]:
        """½ cᵀVc, and the derivative of the whole term by c."""
        analytic = self.term.interaction(self.pairs)
        on_grid = self.term.integrals(-self.potential, rho - self.fitted)
        return 0.5 * float(self.pairs @ analytic), analytic + on_grid


class _Kernel(LocalKernel):
    """The term is quadratic, so this is its matrix for each change, without the atoms."""

    def __init__(self, term: PairFitHartree, changes: Changes) -> None:
        fits = map(term.fit.of_change, changes.charges)
        self._integrands = [HartreeIntegrand(term, c, *term.fields.values(c)) for c in fits]
        self._potentials = np.array([integrand.potential for integrand in self._integrands])
        self._changes = np.empty_like(self._potentials)

    def __call__(self, block: Block, rho: Floats, changes: Floats, potentials: Floats) -> None:
        self._changes[:, block.span] = changes[:, :, 0].sum(axis=1)
        potentials[:, :, 0] += self._potentials[:, None, block.span]

    def rest(self) -> Floats:
        pairs = zip(self._integrands, self._changes, strict=True)
        return np.array([[integrand.rest(change).matrix] for integrand, change in pairs])
