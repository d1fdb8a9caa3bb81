"""The energy term of any way to build K."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.kernel import Changes
from scf.terms.term import Contribution, Offset, combined


class ExchangeMatrix(Protocol):
    """K_ab = Σ (ac|O|db) D_cd, where O holds the functional's shares of exact exchange."""

    def __call__(self, density: Floats) -> Floats:
        """K for each spin's symmetric matrix."""

    def of_changes(self, changes: Floats) -> Floats:
        """K for each of several matrices of order one, which need not be symmetric."""

    def gradient(self, density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ_spin tr(DK)."""


class ExactExchange:
    """With an accelerator, a build takes only the change since the last one."""

    def __init__(self, matrix: ExchangeMatrix) -> None:
        self.matrix = matrix

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        def build(last: Call | None) -> Contribution:
            if last is None or last.argument.shape != density.shape:
                return contribution(density, self.matrix(density))
            change = density - last.argument
            first_order = Offset(last.outcome, last.argument)(density)
            return combined([first_order, contribution(change, self.matrix(change))])

        return accelerator.reuse(self, density, build)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """That of the matrix."""
        return -0.25 * len(density) * self.matrix.gradient(density)

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """K is linear, and a triplet has the same as a singlet."""
        matrices = changes.matrices
        exchange = self.matrix.of_changes(matrices.reshape(-1, *matrices.shape[2:]))
        return -0.5 * len(density) * exchange.reshape(matrices.shape)


def contribution(density: Floats, exchange: Floats) -> Contribution:
    """The energy and its matrix, given K."""
    matrix = -0.5 * len(density) * exchange
    return Contribution({"exact_exchange": 0.5 * np.vdot(density, matrix)}, matrix)


def operators(functional: Functional) -> list[tuple[float, float]]:
    """The parts of O as (share, ω) in PySCF's code: 0 for 1/r, ω for erf and -ω for erfc."""
    short, long, omega = functional.short_range, functional.long_range, functional.omega
    if not long:
        return [(short, -omega)]
    return [(share, code) for share, code in ((short, 0.0), (long - short, omega)) if share]
