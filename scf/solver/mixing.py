"""Extrapolation of the Fock matrix: ADIIS far from the solution, DIIS near it.

DIIS: Pulay, J. Comput. Chem. 3, 556 (1982). ADIIS: Hu and Yang, J. Chem. Phys. 132, 054109 (2010).

The history holds triangles in single precision. They are differences and errors, which vanish at
the solution, so their rounding does too.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from integrals.arrays import Floats, in_single
from scf.solver.loop import State

DEPTH = 10
"""The iterations that are remembered."""

_FAR = 0.05  # the largest element of the error, above which ADIIS answers a step uphill
_ADIIS_DEPTH = 6


@dataclass
class _Step:
    energy: float
    occupied: Floats  # the density is this times its adjoint
    lag: Floats  # its Fock matrix less the latest one
    error: Floats


class Mixer:
    """Remembers the last iterations, and predicts the self-consistent Fock matrix from them."""

    def __init__(self) -> None:
        self._steps: deque[_Step] = deque(maxlen=DEPTH)
        self._latest, self._gram = np.zeros(()), np.zeros((0, 0))

    def __call__(self, state: State, error: Floats) -> Floats:
        """The Fock matrix to diagonalise. `error` is the state's, weighted as DIIS is to see it."""
        energy, fock, orbitals = state.energy, state.fock, state.orbitals
        steps, change = self._steps, _packed(fock - self._latest)
        for step in steps:
            step.lag -= change
        if len(steps) == DEPTH:
            self._gram = self._gram[1:, 1:]
        change[:], self._latest = 0.0, fock
        steps.append(
            _Step(
                energy, in_single(orbitals.root_weights * orbitals.factor), change, _packed(error)
            )
        )
        self._gram = completed_gram(self._gram, [step.error for step in steps])
        chosen, weights = list(steps), smallest_error(self._gram)
        if (
            abs(state.commutator).max() > _FAR
            and energy > min(step.energy for step in steps) + 1e-4
        ):
            lowest = sorted(list(steps)[:-1], key=lambda step: step.energy)[: _ADIIS_DEPTH - 1]
            chosen = [*lowest, steps[-1]]
            weights = _lowest_energy(_traces(chosen, fock))
        mixed = np.zeros(change.shape, fock.dtype)
        for weight, step in zip(weights, chosen, strict=True):
            mixed += weight * step.lag
        return fock + _unpacked(mixed, fock.shape)

    def correct_history(self, fock: Floats, error: Floats) -> None:
        """Correct the stored iterations: every Fock matrix gains `fock`, and its error `error`."""
        self._latest, self._gram, packed = self._latest + fock, np.zeros((0, 0)), _packed(error)
        for step in self._steps:
            step.energy = np.inf
            step.error += packed


def completed_gram(gram: Floats, errors: Sequence[Floats]) -> Floats:
    """The scalar products of errors in single precision, given those of the first few."""
    known, rows = len(gram), [error.ravel().view(np.float32) for error in errors]
    gram = np.pad(gram, (0, len(rows) - known))
    for i in range(known, len(rows)):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = np.einsum("i,i", rows[i], rows[j], dtype=float)
    return gram


def _packed(matrices: Floats) -> Floats:
    lower = np.tri(matrices.shape[-1], dtype=bool)
    return in_single(np.array([matrix[lower] for matrix in matrices]))


def _unpacked(triangles: Floats, shape: tuple[int, ...]) -> Floats:
    matrices, lower = (
        np.empty(shape, np.result_type(triangles, float)),
        np.tri(shape[-1], dtype=bool),
    )
    for matrix, triangle in zip(matrices, triangles, strict=True):
        matrix.T[lower], matrix[lower] = triangle.conj(), triangle
    return matrices


def smallest_error(gram: Floats) -> Floats:
    """DIIS. Scaled to a unit diagonal, the equations stay well posed as the errors shrink."""
    scale = 1 / np.sqrt(np.diag(gram) + 1e-30)
    weights = scale * np.linalg.solve(
        gram * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)), scale
    )
    return weights / weights.sum()


def _traces(steps: list[_Step], latest: Floats) -> Floats:
    """tr(D F) by the step of D and that of F."""
    traces = np.empty((len(steps), len(steps)))
    for j, column in enumerate(steps):
        fock = latest + _unpacked(column.lag, latest.shape)
        traces[:, j] = [np.vdot(row.occupied, fock @ row.occupied).real for row in steps]
    return traces


def _lowest_energy(traces: Floats) -> Floats:
    """ADIIS: the convex mixture with the lowest energy to second order about the last step.

    The model need not be convex, so each face of the small simplex is searched.
    """
    moves = traces - traces[-1]
    slope, curvature = moves[:, -1], moves - moves[:, -1:]
    curvature = 0.5 * (curvature + curvature.T)
    candidates = []
    for mask in itertools.islice(itertools.product((False, True), repeat=len(traces)), 1, None):
        face = np.flatnonzero(mask)
        system = np.ones((len(face) + 1,) * 2)
        system[:-1, :-1], system[-1, -1] = curvature[np.ix_(face, face)], 0.0
        weights = np.zeros(len(traces))
        weights[face] = np.linalg.lstsq(system, np.append(-slope[face], 1.0))[0][:-1]
        if weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6:
            candidates.append(weights / weights.sum())
    return min(candidates, key=lambda w: w @ slope + 0.5 * w @ curvature @ w)
