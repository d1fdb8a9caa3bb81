"""Fits of the whole density in all auxiliary functions at once: (P|O|Q) c_Q = (P|O|ρ)."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, eigsh

import integrals
from integrals import Basis
from integrals.arrays import Floats
from scf.tasks.comparison.densities import Expansion, FittedDensity
from scf.tasks.comparison.exact_integrals import Projections
from scf.tasks.comparison.record import PairError

REGULARISATIONS = 1e-14, 1e-12, 1e-10
"""An ε of this share of the largest eigenvalue is added to the metric, once its diagonal is 1.

The first lies just above rounding. The others serve if the metric is still not positive definite.
"""

_REFINEMENTS = 5  # these take the bias back out, wherever an eigenvalue is not far below ε


@dataclass(frozen=True)
class GloballyFitted:
    """A density from one dense metric, which is not kept."""

    density: FittedDensity
    seconds: float
    nbytes: int
    condition: float

    def condition_number(self) -> float:
        """That of the scaled and regularised metric."""
        return self.condition

    def pair_errors(self) -> tuple[PairError, ...]:
        """None: no pair has a fit of its own."""
        return ()


def metric_bytes(aux: Basis) -> int:
    """The memory of the metric, which is factorised in place."""
    return 8 * aux.size**2


def fit_globally(project: Projections, aux: Basis, attenuation: float | None) -> GloballyFitted:
    """The fit in the metric erfc(ωr)/r, which is 1/r for ω = 0, or for None in the overlap."""
    projections, seconds = project(aux, attenuation)
    start = time.perf_counter()
    for share in REGULARISATIONS:
        with contextlib.suppress(np.linalg.LinAlgError):
            coefficients, condition = _solve(_metric(aux, attenuation), projections, share)
            density = FittedDensity(Expansion(aux, coefficients))
            seconds += time.perf_counter() - start
            return GloballyFitted(density, seconds, metric_bytes(aux), condition)
    raise np.linalg.LinAlgError("the metric is not positive definite")


def _metric(aux: Basis, attenuation: float | None) -> Floats:
    if attenuation is None:
        return integrals.overlap(aux)
    return integrals.erfc_coulomb(aux, omega=attenuation) if attenuation else integrals.coulomb(aux)


def _solve(metric: Floats, projections: Floats, share: float) -> tuple[Floats, float]:
    """The coefficients for each row of `projections`, and the condition number. Spoils `metric`."""
    scale = metric.diagonal() ** -0.5
    metric *= scale
    metric *= scale[:, None]
    largest = _largest_eigenvalue(metric.dot, len(scale))
    epsilon = (1 + share * largest) - 1  # as the diagonal will hold it
    np.fill_diagonal(metric, 1 + epsilon)
    factor = cho_factor(metric.T, overwrite_a=True, check_finite=False)

    def inverse(right: Floats) -> Floats:
        return cho_solve(factor, right, check_finite=False)

    condition = largest * _largest_eigenvalue(inverse, len(scale))
    right = (projections * scale).T
    solution = inverse(right)
    for _ in range(_REFINEMENTS):  # x + (M + ε)⁻¹ (b - Mx), written so that it needs no M
        solution = inverse(right + epsilon * solution)
    return solution.T * scale, condition


def _largest_eigenvalue(multiply: Callable[[Floats], Floats], size: int) -> float:
    """By Lanczos iteration, to three digits. A full spectrum would cost more than the fit."""
    if size == 1:
        return float(multiply(np.ones(1))[0])
    operator = LinearOperator((size, size), multiply, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    return float(
        eigsh(
            operator, 1, which="LA", v0=start, tol=1e-3, ncv=min(size, 8), return_eigenvectors=False
        )[0]
    )
