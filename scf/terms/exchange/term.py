"""The energy term of any way to build K."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from integrals.arrays import Floats, adjoint
from integrals.periodic import MOLECULE, KPoints, Supercell
from scf.inputs.functionals import Functional
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.kernel import Changes
from scf.terms.term import Contribution, Offset, combined

_SCALE, _CRYSTAL_SCALE = 1e-4, 1e-3  # τ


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


class WellConditioned:
    """P K[P D P] P, with P = S / (S + τ), from the overlap's eigenvalues and eigenvectors.

    What screening leaves out of K is divided by an eigenvalue of S in the orthonormal functions.
    At 1e-5 that is a hartree of noise among the empty orbitals, and the SCF stalls.
    """

    def __init__(
        self,
        matrix: ExchangeMatrix,
        eigenvalues: Floats,
        eigenvectors: Floats,
        supercell: Supercell = MOLECULE,
    ) -> None:
        scale = _CRYSTAL_SCALE if supercell.is_periodic else _SCALE
        shares = scale / (eigenvalues.clip(0) + scale) * (eigenvalues < 30 * scale)
        damped = slice(np.count_nonzero(shares, axis=-1).max())
        self._matrix, self._kpoints = matrix, KPoints(supercell)
        self._removed = eigenvectors[..., damped] * np.sqrt(shares[..., None, damped])

    def __call__(self, density: Floats) -> Floats:
        return self._filtered(self._matrix(self._filtered(density)))

    def of_changes(self, changes: Floats) -> Floats:
        """The same for matrices that need not be symmetric."""
        return self._filtered(self._matrix.of_changes(self._filtered(changes)))

    def gradient(self, density: Floats) -> Floats:
        """That of the plain matrix, which this one only approximates."""
        return self._matrix.gradient(density)

    def _filtered(self, matrix: Floats) -> Floats:
        removed, at_k = self._removed, self._kpoints.to_k(matrix)
        at_k = at_k - removed @ (adjoint(removed) @ at_k)
        return self._kpoints.from_k(at_k - (at_k @ removed) @ adjoint(removed))
