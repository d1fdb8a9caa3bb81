"""Direct minimisation over rotations of the orbitals, by L-BFGS with a bounded step.

Extrapolation seeks any stationary point that fills the lowest orbitals. Descent is slower, but
cannot oscillate or climb back to a saddle, and needs no gap. Nocedal, Math. Comp. 35, 773 (1980).

A rotation is exp(K) for an anti-Hermitian K of shape (channel, n, n) over the orthonormal
functions. The gradient of the energy by K is the commutator FD - DF, `Orbitals.gradient`.
"""

from __future__ import annotations

import dataclasses
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from integrals.arrays import Floats, adjoint
from scf.solver.loop import State
from scf.solver.orbitals import Orbitals

_SECANTS = 20
_LONGEST_STEP = 0.4  # the norm of K; one pair of orbitals then turns by 16°
_ROUNDING = 1e-9  # hartree: a smaller rise does not count as one

_SMALLEST_GAP = 0.05  # hartree: below this, a gap says little about the curvature


class _Point(NamedTuple):
    energy: float
    orbitals: Orbitals
    fock: Floats

    def gradient(self) -> Floats:
        return self.orbitals.gradient(self.fock)


class Descent:
    """Steps downhill from the lowest point so far."""

    def __init__(self) -> None:
        self._secants: deque[tuple[Floats, Floats]] = deque(maxlen=_SECANTS)
        self._base: _Point | None = None
        self._step, self._radius = np.zeros(()), _LONGEST_STEP

    def __call__(self, state: State) -> Orbitals:
        point, shortest = _Point(state.energy, state.orbitals, state.fock), 0.0
        if self._base is not None:
            change = point.gradient() - self._base.gradient()
            length = float(np.linalg.norm(self._step))
            curves_up = inner(self._step, change) > 0
            if curves_up:
                self._secants.append((self._step, change))
            if point.energy > self._base.energy + _ROUNDING:
                point, self._radius = self._base, 0.4 * length
            else:
                self._radius = min(_LONGEST_STEP, max(self._radius, 2 * length))
                shortest = 0.0 if curves_up else 2 * length  # L-BFGS would creep off a ridge
        step = self._quasi_newton_step(point)
        size = float(np.linalg.norm(step))
        self._base, self._step = point, step * (min(max(size, shortest), self._radius) / size)
        return rotated(point.orbitals, self._step)

    def correct_history(self, before: State, after: State) -> None:
        """The secants are differences, and still hold. The lowest energy so far does not."""
        if self._base is not None:
            fock = self._base.fock + after.fock - before.fock
            self._base = _Point(np.inf, self._base.orbitals, fock)

    def _quasi_newton_step(self, point: _Point) -> Floats:
        """The two-loop recursion, around the curvature that the gaps give."""
        tangent = Tangent(point.orbitals, point.fock)
        remainder, weights = -point.gradient(), []
        for step, change in reversed(self._secants):
            weights.append(inner(step, remainder) / inner(step, change))
            remainder -= weights[-1] * change
        direction = tangent.precondition(remainder)
        for (step, change), weight in zip(self._secants, reversed(weights), strict=True):
            direction += (weight - inner(change, direction) / inner(step, change)) * step
        return tangent.project(direction)


def rotated(orbitals: Orbitals, generator: Floats) -> Orbitals:
    """The filled orbitals after the rotation exp(generator)."""
    return dataclasses.replace(
        orbitals, vectors=expm(generator / orbitals.root_weights) @ orbitals.filled
    )


def inner(first: Floats, second: Floats) -> float:
    """The scalar product of two rotations or gradients."""
    return float(np.vdot(first, second).real)


class Tangent:
    """The rotations that change the density of `orbitals`, with their curvature by the gaps."""

    def __init__(self, orbitals: Orbitals, fock: Floats) -> None:
        canonical = orbitals.canonical(fock.copy())
        levels, occupations = canonical.energies, canonical.occupations
        moved = occupations[:, None] - occupations[..., None]
        gaps = np.sign(moved) * (levels[..., None] - levels[:, None])
        self._vectors, self._mixes = canonical.vectors, moved != 0
        self._inverse = self._mixes / (occupations.max() * np.maximum(gaps, _SMALLEST_GAP))

    def project(self, matrix: Floats) -> Floats:
        """The part of an anti-Hermitian matrix that mixes occupied with empty orbitals."""
        return self._generator(self._mixes * self._over_orbitals(matrix))

    def precondition(self, gradient: Floats) -> Floats:
        """The gradient over the estimated curvature, which is minus a Newton step."""
        return self._generator(self._inverse * self._over_orbitals(gradient))

    def _over_orbitals(self, matrix: Floats) -> Floats:
        return adjoint(self._vectors) @ matrix @ self._vectors

    def _generator(self, angles: Floats) -> Floats:
        """From an upper triangle over the orbitals, so that no rounding spoils the antisymmetry."""
        half = self._vectors @ np.triu(angles) @ adjoint(self._vectors)
        return half - adjoint(half)
