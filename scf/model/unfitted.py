"""The system of a crystal whose density is not fitted, as `aux="none"` asks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.shells import AtomBasis
from lri import LocalFit
from scf.model.crystal import CrystalSystem
from scf.model.grids import COARSEST_LIGHT, LIGHT, is_light
from scf.terms.crystal.quadrature import AtomicQuadrature
from scf.terms.hartree.waves import WaveHartree
from scf.terms.on_grid import LocalTerm
from scf.terms.term import CostlyTerm

_COARSE_CUTOFF = 6.0  # bohr⁻¹


class NoFit:
    """Stands where a `DampedFit` would, and has no functions."""

    def __init__(self, basis: Basis) -> None:
        self.auxiliary = Basis([AtomBasis.of(())] * basis.n_atoms, basis.centres)

    def measured(self, density_matrix: Floats) -> tuple[Floats, float]:
        """No coefficients, and nothing that could run away."""
        return np.empty(0), 0.0


class UnfittedCrystal(CrystalSystem):
    """Plane waves give the whole Hartree term. The grids are made for forces, and to be few."""

    _tightening = 1.0

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if self.level == 1 and is_light(self.mol):
            self.level, self.coarse_level = LIGHT, self.coarse_level and COARSEST_LIGHT

    def fine_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        grid = self.fine_hartree.grid
        with self.stage("atomic potential"):
            correction = AtomicQuadrature(self._neutral_atoms, grid)
        return super().fine_term([*local, correction])

    @cached_property
    def fine_hartree(self) -> WaveHartree:  # type: ignore[override]
        return self._in_waves(self.grid(self.level), self.thresholds.residual_cutoff)

    @cached_property
    def cheap_hartree(self) -> WaveHartree:
        assert self.coarse_level is not None
        return self._in_waves(self.loose_grid(self.coarse_level), _COARSE_CUTOFF)

    def _set_fit(self, aux: Any) -> None:
        self.fit = NoFit(self.basis)  # type: ignore[assignment]

    def _pair_fit(self) -> LocalFit:
        return self._local_fit("normal")
