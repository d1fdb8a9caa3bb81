"""The Hartree term of a crystal without a fit: all that is not its spherical atoms, in plane waves.

That is little and smooth under soft pseudopotentials. The term is then good enough for dynamics,
and to stand in for the fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from lri.ewald import ResidualWaves
from lri.ewald.residual import Spectrum
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.grid.superposition import Superposition
from scf.terms.on_grid import GridDensity, Integrand
from scf.terms.term import Contribution, total_of


class Unfitted(NamedTuple):
    """The waves of ρ - ρ0, beside a fit that has no `coefficients`."""

    spectrum: Spectrum
    coefficients: Floats = np.empty(0)
    absolute_residual: float = 0.0


class WaveHartree:
    """½(Δρ|Δρ) for Δρ = ρ - ρ0."""

    name, components, needs_all_points = "hartree", 1, True

    def __init__(self, waves: ResidualWaves, grid: PeriodicGrid, atoms: Superposition) -> None:
        self.waves, self.grid, self.atoms = waves, grid, atoms
        self.atomic_density = atoms.values(grid.points)

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""
        return _Integrand(self, self.fitted(density.matrix, accelerator, density).spectrum)

    def fitted(
        self, density: Floats, accelerator: Accelerator = OFF, on_grid: GridDensity | None = None
    ) -> Unfitted:
        """What stands for the fit of a density matrix."""

        def compute(_: Call | None) -> Unfitted:
            rho = (on_grid or GridDensity(self.grid, 1, total_of(density)[None])).everywhere
            charges = self.grid.weights * (rho[:, 0].sum(axis=0) - self.atomic_density)
            return Unfitted(self.waves.spectrum(charges))

        return accelerator.reuse(self, density, compute)

    def error(self, density: Floats, accelerator: Accelerator, small: float) -> float:
        """A lower bound on the energy that the waves miss."""
        return self.waves.faded(self.fitted(density, accelerator).spectrum)


class _Integrand(Integrand):
    """Δρ times its own potential, which counts the energy twice."""

    def __init__(self, term: WaveHartree, spectrum: Spectrum) -> None:
        potential = term.waves.potential(spectrum)
        super().__init__(potential, -term.atomic_density * potential)
        self._term, self._spectrum = term, spectrum

    def rest(self, rho: Floats) -> Contribution:
        twice = self._term.waves.energy(self._spectrum)
        return Contribution({self._term.name: -twice}, np.zeros(()))

    def explicit_gradient(self, rho: Floats) -> Floats:
        """ρ0 moves, and the points move within the waves."""
        term, grid = self._term, self._term.grid
        at_rest, by_point = term.atoms.gradient(grid.points, -grid.weights * self.potential)
        charges = grid.weights * (rho - term.atomic_density)
        virial, of_waves = term.waves.gradient(self._spectrum, charges)
        at_rest[-3:] += virial
        return grid.moving(at_rest, by_point + of_waves)
