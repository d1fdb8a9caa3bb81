"""The fit that an SCF can rely on: of a change only, with near-dependent directions damped."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import integrals
from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE, Ranks
from lri.fit import LocalFit

DAMPING = 3e-3
"""The default τ. With a tenth of it, an SCF of anthracene in aug-cc-pVDZ collapses."""


class Damping:
    """T = 1 - h(S), with h = τ² (S² + τ²)⁻¹ for the overlap S of a basis.

    Along an eigenvector of S with a small eigenvalue λ, a pair's fit error is amplified by 1/λ, and
    an SCF would fall into that hole. T hides such directions from the fit, and from it alone.

    With a `reach`, h takes the factor (1 - λ²/(reach τ)²)² and ends there. T then differs from 1
    in few directions, and is cheap to apply.
    """

    def __init__(
        self,
        basis: integrals.Basis,
        tau: float = DAMPING,
        ranks: Ranks = ALONE,
        reach: float = math.inf,
    ) -> None:
        self._basis, self.tau, self._reach = basis, tau, reach
        first = np.linalg.eigh(integrals.overlap(basis)) if ranks.rank == 0 else None
        self.eigenvalues, self.eigenvectors = ranks.agree(first)  # type: ignore[misc]

    def with_tau(self, tau: float) -> Damping:
        """The damping of the same basis with another τ."""
        other = copy.copy(self)
        other.tau = tau
        return other

    def __call__(self, matrix: Floats) -> Floats:
        """T · matrix · T, for symmetric matrices."""
        vectors, hidden = self._hidden()
        left = hidden[:, None] * (vectors.T @ matrix)
        left -= (0.5 * hidden * (left @ vectors)) @ vectors.T
        half = vectors @ left
        result = matrix - half
        result -= half.mT
        return result

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """The gradient of tr(left · T · right · T) through T, for symmetric matrices."""
        (vectors, hidden), values = self._hidden(), self.eigenvalues
        count, slopes = len(hidden), 0.0
        for first, second in (left, right), (right, left):
            rows = vectors.T @ first
            slopes += (rows - (rows @ vectors * hidden) @ vectors.T) @ second
        # Divided differences of h. They vanish unless one of the two eigenvalues is hidden.
        gaps = values[:count, None] - values
        close = abs(gaps) < 1e-6 * self.tau
        steps = hidden[:, None] - np.pad(hidden, (0, len(values) - count))
        derivatives = self._share(values[:count] + 1e-30j).imag * 1e30  # by a complex step
        divided = np.where(close, derivatives[:, None], steps / np.where(close, 1.0, gaps))
        divided[:, :count] *= 0.5
        half = vectors @ (((slopes @ self.eigenvectors) * divided) @ self.eigenvectors.T)
        return integrals.forces(integrals.overlap, self._basis, weights=half + half.T)

    def _hidden(self) -> tuple[Floats, Floats]:
        """The eigenvectors on which h is not zero, and h there."""
        count = np.searchsorted(self.eigenvalues, self._reach * self.tau)
        return self.eigenvectors[:, :count], self._share(self.eigenvalues[:count])

    def _share(self, values: Any) -> Any:
        squares = (values / self.tau) ** 2
        return (1 - squares * self._reach**-2) ** 2 / (1 + squares)


class DampedFit:
    """The coefficients of T (D - D0) T, with the same maps as `LocalFit`.

    `reference` is D0, a density matrix whose own potential the caller treats exactly. `latest`
    holds the coefficients last returned, for the caller alone: no method reads it.
    """

    def __init__(self, fit: LocalFit, reference: ArrayLike, damping: Damping | None = None) -> None:
        self.local, self.auxiliary = fit, fit.auxiliary
        self._reference = sparse.csr_array(_total(reference))
        self.damp_with(damping or Damping(fit.basis))

    def damp_with(self, damping: Damping) -> None:
        """Use this T from now on."""
        self.damping, self.latest = damping, np.zeros(self.auxiliary.size)

    def coefficients(self, density_matrix: Floats) -> Floats:
        """The fit of the change from the reference."""
        self.latest = coefficients = self.local.coefficients(self.damped_change(density_matrix))
        return coefficients.copy()

    def largest_change(self, density_matrix: Floats) -> float:
        """The largest element of `damped_change`, in magnitude."""
        return float(abs(self.damped_change(density_matrix)).max())

    def damped_change(self, density_matrix: Floats) -> Floats:
        """T (D - D0) T, which is what the pairs are given."""
        return self.damping(self._change(density_matrix))

    def _change(self, density_matrix: Floats) -> Floats:
        change = _total(density_matrix) - self._reference
        return 0.5 * (change + change.T)

    def matrix(self, potential: Floats) -> Floats:
        """The derivative of `potential @ coefficients(D)` by D."""
        return self.damping(self.local.matrix(potential))

    def gradient(self, density_matrix: Floats, potential: Floats) -> Floats:
        """The gradient of `potential @ coefficients(density_matrix)`, both held fixed."""
        change = self._change(density_matrix)
        through_fit = self.local.gradient(self.damping(change), potential)
        return through_fit + self.damping.gradient(self.local.matrix(potential), change)


def _total(density_matrix: ArrayLike) -> Floats:
    matrix = np.asarray(density_matrix)
    return matrix.sum(axis=0) if matrix.ndim == 3 else matrix
