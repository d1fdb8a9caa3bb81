"""The step of a large system with a gap, which neither forms nor diagonalises a Fock matrix.

The first orbitals are kept as a frame. The filled ones turn towards its empty ones, by angles that
DIIS extrapolates. That costs n²o operations for o filled orbitals, where a diagonalisation costs
many n³. After Hutter, Parrinello and Vogel, J. Chem. Phys. 101, 3862 (1994).
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from integrals.arrays import Floats, adjoint, in_single
from scf.solver.anchors import Stepper
from scf.solver.extrapolation import Progress
from scf.solver.loop import State
from scf.solver.mixing import DEPTH, Diis, gaps_of, weights_of
from scf.solver.orbitals import Orbitals, orthonormalised

_SMALLEST_GAP = 0.05  # hartree, in the frame
_LARGEST_ANGLE = 0.3  # from the frame
_FIRST_SHARE, _SHARE = 0.5, 0.7  # of the step that the gaps suggest: they leave out the screening
_LARGEST_IN_SINGLE = 100.0  # hartree, in the Fock matrix of a frame
_MOST_IDLE = 5  # iterations that do not halve the residual


class SmallRotations:
    """Turns the orbitals while that gains and the angles stay small. Then `usual` takes over."""

    def __init__(self, usual: Stepper) -> None:
        self._usual, self._is_active = usual, True
        self._search: _Search | None = None
        self._progress = Progress()

    def __call__(self, state: State) -> Orbitals:
        self._progress.record(state.residual)
        if self._is_active and self._progress.idle < _MOST_IDLE:
            self._search = self._search or _Search(state)
            if turned := self._search.step(state):
                return turned
        self.finish()
        return self._usual(state)

    def finish(self) -> bool:
        """Give up the frame and the history. Returns whether they made the latest orbitals."""
        has_turned, self._is_active, self._search = bool(self._search), False, None
        return has_turned

    def correct_history(self, before: State, after: State) -> None:
        """The residual may rise by it, which is no sign of a stall."""
        self._usual.correct_history(before, after)
        self._progress.residual = max(self._progress.residual, after.residual)
        if self._search:
            self._search.correct_history(after.error - before.error)


class _Search:
    """DIIS over the angles of all channels, end to end in one vector.

    Single precision will do: steps and errors vanish at the solution, and so does their rounding.
    """

    def __init__(self, first: State) -> None:
        if not (frame := first.orbitals).is_diagonalised:
            fock = first.space.fock(first.matrix)
            frame = frame.canonical(fock, rough=abs(fock).max() < _LARGEST_IN_SINGLE)
        gaps = [gaps_of(frame, channel) for channel in range(len(frame.vectors))]
        self._orbitals, self._shapes = frame.occupied(), [of_channel.shape for of_channel in gaps]
        self._empty = [
            in_single(vectors[:, count:])
            for vectors, (_, count) in zip(frame.vectors, self._shapes, strict=True)
        ]
        self._gaps = in_single(np.concatenate(gaps, axis=None))
        self._lags: deque[Floats] = deque(maxlen=DEPTH)  # each step's angles less the latest
        self._diis, self._angles = Diis(), np.zeros((), np.float32)

    def step(self, state: State) -> Orbitals | None:
        """The next orbitals, or None if the frame is no guide to them."""
        if self._gaps.min(initial=np.inf) < _SMALLEST_GAP:
            return None
        error = state.error
        if state.orbitals.filled is not self._orbitals.filled:  # the frame's mix those of the state
            error = error @ (adjoint(state.orbitals.filled) @ self._orbitals.filled)
        turn = self._extrapolated(self._weighted(error))
        self._angles = self._angles + turn
        squares = (
            np.linalg.eigvalsh(adjoint(a) @ a)
            for a in self._by_channel(self._angles)
            if np.linalg.norm(a) > _LARGEST_ANGLE
        )
        if max((values.max() for values in squares), default=0.0) > _LARGEST_ANGLE**2:
            return None
        filled = self._orbitals.filled.copy()
        for vectors, empty, angles in zip(filled, self._empty, self._by_channel(turn), strict=True):
            vectors[:, : angles.shape[1]] += empty @ angles
        self._orbitals = replace(self._orbitals, vectors=orthonormalised(filled))
        return self._orbitals

    def correct_history(self, error: Floats) -> None:
        """Every stored error gains this one."""
        self._diis.correct(self._weighted(error))

    def _weighted(self, error: Floats) -> Floats:
        """The error's elements between the frame's empty orbitals and the filled ones."""
        blocks = [
            adjoint(empty) @ in_single(columns[:, :count])
            for empty, columns, (_, count) in zip(self._empty, error, self._shapes, strict=True)
        ]
        return np.concatenate(blocks, axis=None) * weights_of(self._gaps)

    def _extrapolated(self, error: Floats) -> Floats:
        """The change of the angles, after which they are the latest."""
        self._lags.append(np.zeros_like(error))
        weights = self._diis.weights_with(error)
        turn, least = (
            sum((w * row for w, row in zip(weights, rows, strict=True)), np.zeros_like(error))
            for rows in (self._lags, self._diis.errors)
        )
        least /= weights_of(self._gaps) * self._gaps
        share, orbitals = _SHARE if len(weights) > 1 else _FIRST_SHARE, self._orbitals
        scales = orbitals.occupations.max() * np.sqrt(orbitals.weights)  # those of the error
        for of_channel, scale in zip(self._by_channel(least), scales.tolist(), strict=True):
            of_channel *= share / scale
        turn -= least
        for lag in self._lags:
            lag -= turn
        return turn

    def _by_channel(self, vector: Floats) -> list[Floats]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes])[:-1]
        parts = zip(np.split(vector, ends), self._shapes, strict=True)
        return [part.reshape(shape) for part, shape in parts]
