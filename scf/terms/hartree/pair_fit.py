"""The cheap Hartree term, which needs no three-centre integral."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import ThreadSums, parallel_map
from lri import CoulombInteraction, DampedFit
from lri.fields import Fields
from scf.resources.threads import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import density_on, submatrix
from scf.terms.hartree.atoms import SphericalAtoms
from scf.terms.on_grid import Integrand
from scf.terms.term import Contribution, total_of

_REACH = 11.0  # αr² beyond which a Gaussian acts as a multipole


class PairFitHartree:
    """½ cᵀVc + ∫ δρ ṽ for the pair fit c, with the integral on a grid. It gives no forces."""

    name = "hartree"
    components = 1

    def __init__(
        self, fit: DampedFit, interaction: CoulombInteraction, atoms: SphericalAtoms, grid: Grid
    ) -> None:
        self.fit, self.interaction, self.fields = fit, interaction, Fields(fit.auxiliary, _REACH)
        self._grid, cloud_fields = grid, Fields(atoms.clouds)
        clouds = cloud_fields.amplitudes(np.ones(atoms.clouds.size))

        def atomic_density(block: Block) -> tuple[int, Floats]:
            return block.number, cloud_fields.evaluate(clouds, block.points)[0].copy()

        self._atomic_density = dict(parallel_map(atomic_density, grid.blocks))

    def at(self, density: Floats) -> Integrand:
        """The integrand for this density matrix."""
        return _Integrand(self, self.fit.coefficients(total_of(density)))

    def absolute_residual(self, total: Floats, coefficients: Floats) -> float:
        """∫|δρ| on this grid, for any fit of a total density matrix."""
        grid, amplitudes = self._grid, self.fields.amplitudes(coefficients)

        def on(block: Block) -> float:
            orbitals = grid.orbitals(block.points, block.shells, len(block.functions), 0)
            rho = density_on(orbitals, submatrix(total, block.functions), 1)
            return abs(self.residual_and_field(block, rho[None], amplitudes)[0]) @ block.weights

        return float(grid.ranks.sum(np.array([sum(in_parallel(on, grid.blocks), 0.0)]))[0])

    def residual_and_field(
        self, block: Block, rho: Floats, amplitudes: Floats
    ) -> tuple[Floats, Floats]:
        """δρ and ṽ on a block, for the fit with these amplitudes."""
        fitted, field = self.fields.evaluate(amplitudes, block.points)
        return rho[:, 0].sum(axis=0) - self._atomic_density[block.number] - fitted, field


class _Integrand(Integrand):
    """The energy depends on the density matrix through ρ, and through c in both ṽ and δρ."""

    def __init__(self, term: PairFitHartree, coefficients: Floats) -> None:
        self._term, self._coefficients = term, coefficients
        self._amplitudes = term.fields.amplitudes(coefficients)
        self._sums = ThreadSums(term.fields.size)

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        residual, field = self._term.residual_and_field(block, rho, self._amplitudes)
        weights = np.array([-field, residual]) * block.weights
        self._term.fields.accumulate(weights, block.points, self._sums.own)
        potential[:, 0] += field
        return residual * field

    def rest(self) -> Contribution:
        term = self._term
        potential = term.interaction(self._coefficients)
        on_grid = term.fit.local.ranks.sum(term.fields.integrals(self._sums.total()))
        energy = 0.5 * float(self._coefficients @ potential)
        return Contribution({term.name: energy}, term.fit.matrix(potential + on_grid))
