"""The fit that an SCF can rely on: of a change only, with near-dependent directions damped."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

import integrals
from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE, Ranks
from lri.fit import LocalFit

DAMPING = 3e-4
"""The default τ."""


class Damping:
    """T = S² (S² + τ²)⁻¹ for the overlap S of a basis.

    Along an eigenvector of S with a small eigenvalue λ, a pair's fit error is amplified by 1/λ, and
    an SCF would fall into that hole. T hides such directions from the fit, and from it alone.
    """

    def __init__(self, basis: integrals.Basis, tau: float = DAMPING, ranks: Ranks = ALONE) -> None:
        self._basis, self._ranks = basis, ranks
        self.eigenvalues, self.eigenvectors = ranks.agree(np.linalg.eigh(integrals.overlap(basis)))
        self._set(tau)

    def with_tau(self, tau: float) -> Damping:
        """The damping of the same basis with another τ."""
        other = copy.copy(self)
        other._set(tau)
        return other

    def _set(self, tau: float) -> None:
        self.tau, hidden = tau, tau**2 / (self.eigenvalues**2 + tau**2)
        self._matrix = np.eye(len(hidden)) - (self.eigenvectors * hidden) @ self.eigenvectors.T

    def __call__(self, matrix: Floats) -> Floats:
        """T · matrix · T"""
        return self._ranks.transform(matrix, self._matrix)

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """The gradient of tr(left · T · right · T) through T, for symmetric matrices."""
        vectors, values = self.eigenvectors, self.eigenvalues
        by_matrix = vectors.T @ left @ self._matrix @ right @ vectors
        inverse = self.tau / (values**2 + self.tau**2)
        divided_differences = np.add.outer(values, values) * np.outer(inverse, inverse)
        weights = vectors @ ((by_matrix + by_matrix.T) * divided_differences) @ vectors.T
        return -integrals.forces(integrals.overlap, self._basis, weights=weights)


class DampedFit:
    """The coefficients of T (D - D0) T, with the same maps as `LocalFit`.

    `reference` is D0, a density matrix whose own potential the caller treats exactly. `latest`
    holds the coefficients last computed.
    """

    def __init__(self, fit: LocalFit, reference: ArrayLike, damping: Damping | None = None) -> None:
        self.local, self.auxiliary, self._reference = fit, fit.auxiliary, np.asarray(reference)
        self.damp_with(damping or Damping(fit.basis))

    def damp_with(self, damping: Damping) -> None:
        """Use this T from now on."""
        self.damping, self._change = damping, np.zeros_like(self._reference)
        self.latest, self._latest_density = np.zeros(self.auxiliary.size), self._reference

    def coefficients(self, density_matrix: Floats) -> Floats:
        """The fit of the change from the reference."""
        self.damped_change(density_matrix)
        return self.latest.copy()

    def damped_change(self, density_matrix: Floats) -> Floats:
        """T (D - D0) T, which is what the pairs are given."""
        if not np.array_equal(density_matrix, self._latest_density):  # several terms ask in turn
            self._change = self.damping(density_matrix - self._reference)
            self.latest = self.local.coefficients(self._change)
            self._latest_density = np.array(density_matrix)
        return self._change

    def matrix(self, potential: Floats) -> Floats:
        """The derivative of `potential @ coefficients(D)` by D."""
        return self.damping(self.local.matrix(potential))

    def gradient(self, density_matrix: Floats, potential: Floats) -> Floats:
        """The gradient of `potential @ coefficients(density_matrix)`, both held fixed."""
        change = density_matrix - self._reference
        through_fit = self.local.gradient(self.damped_change(density_matrix), potential)
        return through_fit + self.damping.gradient(self.local.matrix(potential), change)
