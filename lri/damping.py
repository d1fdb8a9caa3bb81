"""The fit that an SCF can rely on: of a change only, with near-dependent directions damped."""

from __future__ import annotations

import copy
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import integrals
from integrals.arrays import Floats, adjoint
from integrals.machinery.dense import diagonalise, product, subtract_symmetric
from integrals.machinery.ranks import ALONE, Ranks
from integrals.periodic import MOLECULE, KPoints, Supercell
from integrals.periodic.two_centre import gradient_of, matrix_at
from integrals.shg.operators import OVERLAP
from lri.fit import LocalFit

DAMPING = 3e-3
"""The default τ. With a tenth of it, an SCF of anthracene in aug-cc-pVDZ collapses."""


class Damping:
    """T = 1 - h(S), with h = τ² (S² + τ²)⁻¹ for the overlap S of a basis.

    Along an eigenvector of S with a small eigenvalue λ, a pair's fit error is amplified by 1/λ, and
    an SCF would fall into that hole. T hides such directions from the fit, and from it alone.

    With a `reach`, h takes the factor (1 - λ²/(reach τ)²)² and ends there. T then differs from 1
    in few directions, and is cheap to apply. In a crystal there is one T for each k-point.
    """

    def __init__(
        self,
        basis: integrals.Basis,
        tau: float = DAMPING,
        ranks: Ranks = ALONE,
        reach: float = math.inf,
        supercell: Supercell = MOLECULE,
    ) -> None:
        self._basis, self.tau, self._reach, self._kpoints = basis, tau, reach, KPoints(supercell)
        first = diagonalise(matrix_at(self._kpoints, OVERLAP, basis)) if ranks.rank == 0 else None
        self.eigenvalues, self.eigenvectors = ranks.agree(first)  # type: ignore[misc]

    def overlap(self) -> Floats:
        """S as real blocks."""
        vectors = self.eigenvectors
        return self._kpoints.from_k((vectors * self.eigenvalues[..., None, :]) @ adjoint(vectors))

    def with_tau(self, tau: float) -> Damping:
        """The damping of the same basis with another τ."""
        other = copy.copy(self)
        other.tau = tau
        return other

    def __call__(self, matrix: Floats) -> Floats:
        """T · matrix · T, for symmetric matrices."""
        return self.in_place(np.array(matrix, dtype=float))

    def in_place(self, matrix: Floats) -> Floats:
        """The same, which may overwrite the matrix."""
        (vectors, hidden), at_k = self._hidden(), self._kpoints.to_k(matrix)
        left = hidden[..., None] * product(adjoint(vectors), at_k)
        left -= (0.5 * hidden[..., None, :] * (left @ vectors)) @ adjoint(vectors)
        return self._kpoints.from_k(subtract_symmetric(at_k, vectors, left))

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """The gradient of tr(left · T · right · T) through T, for symmetric matrices."""
        (vectors, hidden), values = self._hidden(), self.eigenvalues
        count, slopes = hidden.shape[-1], 0.0
        for first, second in itertools.permutations(map(self._kpoints.to_k, (left, right))):
            rows = adjoint(vectors) @ first
            slopes += (rows - (rows @ vectors * hidden[..., None, :]) @ adjoint(vectors)) @ second
        # Divided differences of h. They vanish unless one of the two eigenvalues is hidden.
        gaps = values[..., :count, None] - values[..., None, :]
        close = abs(gaps) < 1e-6 * self.tau
        steps = hidden[..., None] - self._share(values)[..., None, :]
        derivatives = self._share(values[..., :count] + 1e-30j).imag * 1e30  # by a complex step
        divided = np.where(close, derivatives[..., None], steps / np.where(close, 1.0, gaps))
        divided[..., :count] *= 0.5
        half = vectors @ (((slopes @ self.eigenvectors) * divided) @ adjoint(self.eigenvectors))
        weights = self._kpoints.from_k(half + adjoint(half))
        return -gradient_of(self._kpoints.supercell, OVERLAP, self._basis, self._basis, weights)

    def _hidden(self) -> tuple[Floats, Floats]:
        """The eigenvectors on which h is not zero at some k-point, and h there."""
        count = np.sum(self.eigenvalues < self._reach * self.tau, axis=-1).max()
        return self.eigenvectors[..., :count], self._share(self.eigenvalues[..., :count])

    def _share(self, values: Any) -> Any:
        squares = (values / self.tau) ** 2
        within = np.real(values) < self._reach * self.tau
        return within * (1 - squares * self._reach**-2) ** 2 / (1 + squares)


class DampedFit:
    """The coefficients of T (D - D0) T, with the same maps as `LocalFit`.

    `reference` is D0, a density matrix whose own potential the caller treats exactly.

    In a crystal, D0 repeats with the supercell, and so also joins each atom to its images there.
    The caller's atoms lack that density, so its plain fit is added.
    """

    def __init__(self, fit: LocalFit, reference: ArrayLike, damping: Damping | None = None) -> None:
        self.local, self.auxiliary = fit, fit.auxiliary
        self._reference = sparse.coo_array(_total(reference))
        self._repeats: Floats | float = 0.0
        if fit.supercell.is_periodic:
            self._repeats = fit.coefficients(self._reference.toarray(), on_site=False)
        self.damping = damping or Damping(fit.basis, supercell=fit.supercell)

    def coefficients(self, density_matrix: Floats) -> Floats:
        """The fit of the change from the reference."""
        return self.measured(density_matrix)[0]

    def measured(self, density_matrix: Floats) -> tuple[Floats, float]:
        """The `coefficients`, and the largest element of `damped_change` in magnitude."""
        change = self.damped_change(density_matrix)
        return self.local.coefficients(change) + self._repeats, float(
            max(change.max(), -change.min())
        )

    def of_change(self, change: Floats) -> Floats:
        """How the coefficients follow a symmetric change of the density matrix."""
        return self.local.coefficients(self.damping(change))

    def damped_change(self, density_matrix: Floats) -> Floats:
        """T (D - D0) T, which is what the pairs are given."""
        return self.damping.in_place(self._change(density_matrix))

    def _change(self, density_matrix: Floats) -> Floats:
        change, reference = _total(density_matrix), self._reference
        if change.shape != reference.shape:
            raise ValueError(
                f"expected a density matrix of shape {reference.shape}, not {change.shape}"
            )
        change[reference.coords] -= reference.data
        return self.local.supercell.add_transpose(change, 0.5)

    def matrix(self, potential: Floats) -> Floats:
        """The derivative of `potential @ coefficients(D)` by D."""
        return self.damping.in_place(self.local.matrix(potential))

    def gradient(self, density_matrix: Floats, potential: Floats) -> Floats:
        """The gradient of `potential @ coefficients(density_matrix)`, both held fixed."""
        change = self._change(density_matrix)
        fitted = self.damping(change) + self._reference * self.local.supercell.is_periodic
        through_fit = self.local.gradient(fitted, potential)
        return through_fit + self.damping.gradient(self.local.matrix(potential), change)


def _total(density_matrix: ArrayLike) -> Floats:
    """The sum over the spins, as a new array."""
    matrix = np.asarray(density_matrix).real
    return matrix.sum(axis=0, dtype=float) if matrix.ndim == 3 else matrix.astype(float)
