"""The system of a crystal whose density is not fitted, as `aux="none"` asks."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.shells import AtomBasis
from lri import LocalFit
from lri.ewald import PlaneWaves, ResidualWaves
from scf.model.crystal import CrystalSystem
from scf.terms.hartree.waves import WaveHartree

_COARSE_CUTOFF = 5.0  # bohr⁻¹


class NoFit:
    """Stands where a `DampedFit` would, and has no functions."""

    def __init__(self, basis: Basis) -> None:
        self.auxiliary = Basis([AtomBasis.of(())] * basis.n_atoms, basis.centres)

    def measured(self, density_matrix: Floats) -> tuple[Floats, float]:
        """No coefficients, and nothing that could run away."""
        return np.empty(0), 0.0


class UnfittedCrystal(CrystalSystem):
    """Plane waves give the whole Hartree term, on both grids."""

    _tightening = 1.0

    @cached_property
    def fine_hartree(self) -> WaveHartree:  # type: ignore[override]
        return self._in_waves(self.grid(self.level), self.thresholds.residual_cutoff)

    @cached_property
    def pair_fit_hartree(self) -> WaveHartree:  # type: ignore[override]
        assert self.coarse_level is not None
        return self._in_waves(self.loose_grid(self.coarse_level), _COARSE_CUTOFF)

    def _in_waves(self, grid: Any, cutoff: float) -> WaveHartree:
        with self.stage("grids"):
            waves = PlaneWaves(self.supercell, cutoff)
            residual = ResidualWaves(waves, grid.points, self.ranks, grid.group)
            return WaveHartree(residual, grid, self._neutral_atoms.density)

    def _set_fit(self, aux: Any) -> None:
        self.fit = NoFit(self.basis)  # type: ignore[assignment]

    def _pair_fit(self) -> LocalFit:
        return self._local_fit("normal")
