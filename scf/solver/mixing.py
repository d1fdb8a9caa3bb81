"""Extrapolation of the Fock matrix: ADIIS far from the solution, DIIS near it.

DIIS: Pulay, J. Comput. Chem. 3, 556 (1982). ADIIS: Hu and Yang, J. Chem. Phys. 132, 054109 (2010).

The history holds triangles in single precision. They are differences and errors, which vanish at
the solution, so their rounding does too.
"""

from __future__ import annotations

import itertools
from collections import deque
from dataclasses import dataclass

import numpy as np

from integrals.arrays import Floats, adjoint, in_single
from scf.solver.loop import State
from scf.solver.orbitals import Orbitals

DEPTH = 10
"""The iterations that are remembered."""

_FAR = 0.05  # the largest element of the error, above which ADIIS answers a step uphill
_ADIIS_DEPTH = 6

_SMALLEST_GAP = 0.1  # hartree
_WEIGHT_POWER = 0.75


class Diis:
    """The last errors, in single precision, and the combination of them that is smallest."""

    def __init__(self, depth: int = DEPTH) -> None:
        self.errors: deque[Floats] = deque(maxlen=depth)
        self._gram = np.zeros((0, 0))  # the scalar products of the first few

    def weights_with(self, error: Floats) -> list[float]:
        """Add an error. Scaled to a unit diagonal, the equations stay well posed as they shrink."""
        if len(self.errors) == self.errors.maxlen:
            self._gram = self._gram[1:, 1:]
        self.errors.append(error)
        known, rows = len(self._gram), [one.ravel().view(np.float32) for one in self.errors]
        gram = self._gram = np.pad(self._gram, (0, len(rows) - known))
        for i in range(known, len(rows)):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = np.einsum("i,i", rows[i], rows[j], dtype=float)
        scale = 1 / np.sqrt(np.diag(gram) + 1e-30)
        scaled = gram * np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        weights = scale * np.linalg.solve(scaled, scale)
        return (weights / weights.sum()).tolist()

    def correct(self, change: Floats) -> None:
        """Every stored error gains this one."""
        self._gram = np.zeros((0, 0))
        for error in self.errors:
            error += change


@dataclass
class _Step:
    energy: float
    occupied: Floats  # the density is this times its adjoint
    lag: Floats  # its Fock matrix less the latest one


class Mixer:
    """Remembers the last iterations, and predicts the self-consistent Fock matrix from them."""

    def __init__(self) -> None:
        self._steps: deque[_Step] = deque(maxlen=DEPTH)
        self._latest, self._diis = np.zeros(()), Diis()

    def __call__(self, state: State, error: Floats) -> Floats:
        """The Fock matrix to diagonalise. `error` is the state's, weighted as DIIS is to see it."""
        energy, fock, orbitals = state.energy, state.fock, state.orbitals
        steps, change = self._steps, _packed(fock - self._latest)
        for step in steps:
            step.lag -= change
        change[:], self._latest = 0.0, fock
        steps.append(_Step(energy, in_single(orbitals.root_weights * orbitals.factor), change))
        chosen, weights = list(steps), np.array(self._diis.weights_with(_packed(error)))
        is_uphill = energy > min(step.energy for step in steps) + 1e-4
        if abs(state.commutator).max() > _FAR and is_uphill:
            lowest = sorted(list(steps)[:-1], key=lambda step: step.energy)[: _ADIIS_DEPTH - 1]
            chosen = [*lowest, steps[-1]]
            weights = _lowest_energy(_traces(chosen, fock))
        mixed = np.zeros(change.shape, fock.dtype)
        for weight, step in zip(weights, chosen, strict=True):
            mixed += weight * step.lag
        return fock + _unpacked(mixed, fock.shape)

    def correct_history(self, fock: Floats, error: Floats) -> None:
        """Correct the stored iterations: every Fock matrix gains `fock`, and its error `error`."""
        self._latest = self._latest + fock
        self._diis.correct(_packed(error))
        for step in self._steps:
            step.energy = np.inf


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


def gaps_of(orbitals: Orbitals, channel: int) -> Floats:
    """By empty and occupied orbital."""
    count, levels = np.count_nonzero(orbitals.occupations[channel]), orbitals.energies[channel]
    return levels[count:, None] - levels[:count]


def weights_of(gaps: Floats) -> Floats:
    """DIIS gives an error less weight across a wide gap, where one step removes it anyway."""
    return np.maximum(gaps, _SMALLEST_GAP) ** -_WEIGHT_POWER


def weighted_by_gaps(orbitals: Orbitals, commutator: Floats) -> Floats:
    """An error with these weights."""
    weighted = np.empty_like(commutator)
    for channel, matrix in enumerate(commutator):
        gaps = gaps_of(orbitals, channel)
        filled, empty = np.hsplit(orbitals.vectors[channel], [gaps.shape[1]])
        half = empty @ (adjoint(empty) @ (matrix @ filled) * weights_of(gaps)) @ adjoint(filled)
        np.subtract(half, adjoint(half), out=weighted[channel])
    return weighted
