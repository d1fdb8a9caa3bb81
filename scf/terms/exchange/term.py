"""The energy term of any way to build K."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.terms.term import Contribution


class ExchangeMatrix(Protocol):
    """K_ab = Σ (ac|O|db) D_cd, where O holds the functional's shares of exact exchange."""

    def __call__(self, density: Floats) -> Floats:
        """K for each spin's symmetric matrix."""

    def gradient(self, density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ_spin tr(DK)."""


class ExactExchange:
    """Each build adds only the change since the last, of which screening leaves less."""

    def __init__(self, matrix: ExchangeMatrix) -> None:
        self._matrix, self._density = matrix, np.zeros(())
        self._last = Contribution({"exact_exchange": 0.0}, np.zeros(()))
        self.builds = 0

    def __call__(self, density: Floats) -> Contribution:
        change = density - self._density
        step = contribution(change, self._matrix(change))
        energy = self._last.energy + np.sum(self._last.matrix * change) + step.energy
        self._density, self.builds = density, self.builds + 1
        self._last = Contribution({"exact_exchange": energy}, self._last.matrix + step.matrix)
        return self._last

    def gradient(self, density: Floats) -> Floats:
        """That of the matrix."""
        return -0.25 * len(density) * self._matrix.gradient(density)


def contribution(density: Floats, exchange: Floats) -> Contribution:
    """The energy and its matrix, given K."""
    matrix = -0.5 * len(density) * exchange
    return Contribution({"exact_exchange": 0.5 * np.vdot(density, matrix)}, matrix)


def operators(functional: Functional) -> list[tuple[float, float]]:
    """The parts of O as (share, ω) in PySCF's code: 0 for 1/r, ω for erf and -ω for erfc."""
    short, long, omega = functional.short_range, functional.long_range, functional.omega
    if not long:
        return [(short, -omega)]
    return [(share, own) for share, own in ((short, 0.0), (long - short, omega)) if share]
