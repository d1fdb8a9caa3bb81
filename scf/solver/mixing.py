"""Extrapolation of the Fock matrix: ADIIS far from the solution, DIIS near it.

DIIS: Pulay, J. Comput. Chem. 3, 556 (1982). ADIIS: Hu and Yang, J. Chem. Phys. 132, 054109 (2010).
"""

from __future__ import annotations

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats

DEPTH = 10
"""The iterations that are remembered."""

_ADIIS_DEPTH = 6
_FAR = 0.05  # the largest element of the error, above which ADIIS may take over


class _Step(NamedTuple):
    energy: float
    density: Floats
    fock: Floats
    error: Floats


class Mixer:
    """Remembers the last iterations, and predicts the self-consistent Fock matrix from them."""

    def __init__(self) -> None:
        self._steps: deque[_Step] = deque(maxlen=DEPTH)

    def __call__(self, energy: float, density: Floats, fock: Floats, error: Floats) -> Floats:
        self._steps.append(_Step(energy, density, fock, error))
        steps = list(self._steps)
        went_uphill = energy > min(step.energy for step in steps) + 1e-4
        if went_uphill and abs(error).max() > _FAR:
            steps = (
                sorted(steps[:-1], key=lambda step: step.energy)[: _ADIIS_DEPTH - 1] + steps[-1:]
            )
            weights = _lowest_energy(steps)
        else:
            weights = _smallest_error(steps)
        return sum((w * step.fock for w, step in zip(weights, steps, strict=True)), np.zeros(()))

    def shift(self, fock: Floats, error: Floats) -> None:
        """Keep the history when the model gains a constant matrix, which adds `error` near here."""
        for i, step in enumerate(list(self._steps)):
            self._steps[i] = _Step(np.inf, step.density, step.fock + fock, step.error + error)


def _smallest_error(steps: list[_Step]) -> Floats:
    """DIIS. Scaled to a unit diagonal, the equations stay well posed as the errors shrink."""
    gram = np.zeros((len(steps), len(steps)))
    for i, j in itertools.combinations_with_replacement(range(len(steps)), 2):
        gram[i, j] = gram[j, i] = np.vdot(steps[i].error, steps[j].error)
    scale = 1 / np.sqrt(np.diag(gram) + 1e-30)
    weights = scale * np.linalg.solve(
        gram * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)), scale
    )
    return weights / weights.sum()


def _lowest_energy(steps: list[_Step]) -> Floats:
    """ADIIS: the convex mixture with the lowest energy to second order about the last step.

    The model need not be convex, so each face of the small simplex is searched.
    """
    traces = np.array([[np.vdot(row.density, column.fock) for column in steps] for row in steps])
    moves = traces - traces[-1]
    slope, curvature = moves[:, -1], moves - moves[:, -1:]
    curvature = 0.5 * (curvature + curvature.T)
    candidates = []
    for mask in itertools.islice(itertools.product((False, True), repeat=len(steps)), 1, None):
        face = np.flatnonzero(mask)
        system = np.ones((len(face) + 1,) * 2)
        system[:-1, :-1], system[-1, -1] = curvature[np.ix_(face, face)], 0.0
        weights = np.zeros(len(steps))
        weights[face] = np.linalg.lstsq(system, np.append(-slope[face], 1.0))[0][:-1]
        if weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6:
            candidates.append(weights / weights.sum())
    return min(candidates, key=lambda w: w @ slope + 0.5 * w @ curvature @ w)
