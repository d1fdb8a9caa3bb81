"""The Hartree energy of the density ρ = ρ0 + Δρ̃ + δρ.

ρ0 is a sum of spherical atoms, Δρ̃ = Σ c_P f_P the local fit of the change from them, and δρ what
remains. With ṽ the potential of Δρ̃,

    E = (ρ|ρ0) - ½(ρ0|ρ0)  +  ½ cᵀVc  +  ∫ δρ ṽ

misses the exact energy by ½(δρ|δρ) alone. Each of the three parts is a class here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.compiled.threads import ThreadSums, parallel_map
from integrals.potential import SphericalPotential
from lri import CoulombInteraction, DampedFit
from lri.fields import Fields
from scf.atoms import SphericalAtoms
from scf.grid import Block, Grid
from scf.terms.on_grid import Integrand
from scf.terms.term import Contribution


class AtomicHartree:
    """(ρ|ρ0) - ½(ρ0|ρ0), which is linear in the density matrix."""

    def __init__(
        self, atoms: SphericalAtoms, potential: SphericalPotential, matrix: Floats
    ) -> None:
        self._atoms, self._potential, self._matrix = atoms, potential, matrix
        self._self_energy = 0.5 * integrals.coulomb(atoms.clouds).sum()

    def __call__(self, density: Floats) -> Contribution:
        energy = np.vdot(density.sum(axis=0), self._matrix) - self._self_energy
        return Contribution({"hartree": energy}, self._matrix)

    def gradient(self, density: Floats) -> Floats:
        """The spherical atoms move with their nuclei."""
        clouds = self._atoms.clouds
        repulsion = integrals.forces(integrals.coulomb, clouds, weights=np.ones((clouds.size,) * 2))
        return self._potential.gradient(self._atoms.charges, density.sum(axis=0)) + 0.5 * repulsion


class FittedHartree:
    """½ cᵀVc"""

    def __init__(self, fit: DampedFit, interaction: CoulombInteraction) -> None:
        self._fit, self._interaction = fit, interaction

    def __call__(self, density: Floats) -> Contribution:
        coefficients = self._fit.coefficients(density.sum(axis=0))
        potential = self._interaction(coefficients)
        return Contribution(
            {"hartree": 0.5 * float(coefficients @ potential)}, self._fit.matrix(potential)
        )

    def gradient(self, density: Floats) -> Floats:
        """V changes, and so does the fit."""
        total = density.sum(axis=0)
        coefficients = self._fit.coefficients(total)
        response = self._fit.gradient(total, self._interaction(coefficients))
        return response + self._interaction.gradient(coefficients)


class Residual(NamedTuple):
    """What one pass over the grid found out about δρ."""

    coefficients: Floats  # of the fit that it is the residual of
    by_coefficient: Floats  # ∂/∂c_P of ∫ δρ ṽ, which is ∫ δρ v_P - ∫ f_P ṽ
    charges: list[tuple[Block, Floats]]  # δρ times the weights


class FitQuality(NamedTuple):
    """How far the fitted density is from the true one."""

    residual: float  # ∫|δρ|, in electrons
    energy_error: float  # an estimate of ½(δρ|δρ), by which the energy lies too low


class FitResidual:
    """∫ δρ ṽ on a grid. `last` describes the residual of the latest density."""

    name = "hartree"
    components = 1

    def __init__(self, fit: DampedFit, atoms: SphericalAtoms, grid: Grid) -> None:
        self.fit, self.fields, self.cloud_fields = fit, Fields(fit.auxiliary), Fields(atoms.clouds)
        self.clouds = self.cloud_fields.amplitudes(np.ones(atoms.clouds.size))
        self.ranks = grid.ranks
        self.last: Residual | None = None

        def atomic_density(block: Block) -> tuple[int, Floats]:
            return block.number, self.cloud_fields.evaluate(self.clouds, block.points)[0].copy()

        self.atomic_density = dict(parallel_map(atomic_density, grid.blocks))

    def at(self, density: Floats) -> Integrand:
        """The integrand for this density matrix."""
        return _ResidualIntegrand(self, density.sum(axis=0))

    def quality(self, interaction: CoulombInteraction, tolerated: float) -> FitQuality:
        """The size of the last residual, and its self-energy as far as the functions P see it.

        That needs ∫ δρ v_P. The pass gave it up to the grid's error in ∫ f_P ṽ, which inflates the
        estimate for ionic bonds. So an estimate above `tolerated` is redone with a pass of its own.
        """
        if self.last is None:
            return FitQuality(np.nan, np.nan)
        coefficients, by_coefficient, charges = self.last
        # Some weights of the grid are negative, and must stay so.
        absolute = sum(np.copysign(own, block.weights).sum() for block, own in charges)
        size = self.ranks.sum(np.array([absolute], dtype=float))
        energy = interaction.self_energy(by_coefficient + interaction(coefficients))
        if self.ranks.agree(energy > tolerated):
            sums = ThreadSums(self.fields.size)

            def add(item: tuple[Block, Floats]) -> None:
                self.fields.accumulate(np.outer([0.0, 1.0], item[1]), item[0].points, sums.own)

            parallel_map(add, charges)
            energy = interaction.self_energy(self.ranks.sum(self.fields.integrals(sums.total())))
        return FitQuality(float(size[0]), energy)


class _ResidualIntegrand(Integrand):
    """The energy depends on the density matrix through ρ, and through c in both ṽ and δρ."""

    def __init__(self, term: FitResidual, density: Floats) -> None:
        self._term, self._density = term, density
        self._coefficients = term.fit.coefficients(density)
        self._amplitudes = term.fields.amplitudes(self._coefficients)
        self._sums = ThreadSums(term.fields.size)
        self._charges: list[tuple[Block, Floats]] = []

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        residual, field = self._residual_and_field(block, rho)
        weights = np.array([-field, residual]) * block.weights
        self._term.fields.accumulate(weights, block.points, self._sums.own)
        self._charges.append((block, weights[1].copy()))
        potential[:, 0] += field
        return residual * field

    def matrix(self) -> Floats:
        return self._term.fit.matrix(self._finish().by_coefficient)

    def slopes(self, block: Block, rho: Floats, by_atom: Floats) -> Floats:
        term, (residual, field) = self._term, self._residual_and_field(block, rho)
        weights = np.array([-field, residual]) * block.weights
        by_point = term.fields.differentiate(
            self._amplitudes, weights, block.points, by_atom
        ).copy()
        weights[1] = 0.0
        return by_point + term.cloud_fields.differentiate(
            term.clouds, weights, block.points, by_atom
        )

    def gradient(self) -> Floats:
        return self._term.fit.gradient(self._density, self._finish().by_coefficient)

    def _finish(self) -> Residual:
        term = self._term
        by_coefficient = term.ranks.sum(term.fields.integrals(self._sums.total()))
        term.last = Residual(self._coefficients, by_coefficient, self._charges)
        return term.last

    def _residual_and_field(self, block: Block, rho: Floats) -> tuple[Floats, Floats]:
        fitted, field = self._term.fields.evaluate(self._amplitudes, block.points)
        return rho[:, 0].sum(axis=0) - self._term.atomic_density[block.number] - fitted, field
