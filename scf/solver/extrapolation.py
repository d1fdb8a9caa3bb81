"""The usual step of an SCF, and giving it up when it does not gain."""

from __future__ import annotations

import math
from dataclasses import dataclass

from integrals.arrays import Floats
from scf.solver.descent import Descent
from scf.solver.loop import State
from scf.solver.mixing import Mixer, weighted_by_gaps
from scf.solver.orbitals import Filling, Orbitals

# The iterations in which extrapolation must halve the residual. It gets more once that is small:
# it is then on a flat surface, where descent would follow the faintest slope for a long way.
_MOST_IDLE, _MOST_IDLE_LATE, _SMALL_RESIDUAL = 10, 25, 2e-3

_LEAP = 0.1  # hartree: so far uphill from a nearly converged state, extrapolation has lost it
_ANCHOR_ERROR = 1e-3  # hartree: what a later anchor may change in an earlier iteration's energy


@dataclass
class Progress:
    """The residual when it was last halved, and the iterations since then."""

    residual: float = math.inf
    idle: int = 0

    def record(self, residual: float) -> None:
        """Count one more iteration."""
        self.idle += 1
        if residual < 0.5 * self.residual:
            self.residual, self.idle = residual, 0


class Extrapolation:
    """Extrapolate, diagonalise, occupy. Once that stalls, descent takes over at its best point."""

    def __init__(self, fill: Filling, level_shift: float = 0.0) -> None:
        self._fill, self._level_shift = fill, level_shift
        self._mixer, self._descent = Mixer(), Descent()
        self._progress, self._has_shifted, self._has_leapt = Progress(), False, False
        self._lowest: tuple[float, Orbitals] | None = None
        self._latest: Orbitals | None = None  # whose energies are those of a Fock matrix

    def __call__(self, state: State) -> Orbitals:
        if self._stalled:
            return self._descent(state)
        orbitals = state.orbitals
        if self._lowest is None or state.energy < self._lowest[0]:
            self._lowest = state.energy, orbitals
        self._progress.record(state.residual)
        self._has_leapt = (
            self._progress.residual < _SMALL_RESIDUAL and state.energy > self._lowest[0] + _LEAP
        )
        if self._stalled:
            self._mixer, self._latest = Mixer(), None
            return self._lowest[1]
        if self._latest is None:
            self._latest = orbitals if orbitals.is_diagonalised else state.canonical
        fock = self._mixer(state, self._weighted(state.commutator))
        if self._level_shift:
            fock -= self._level_shift / self._fill.capacity * orbitals.density
        self._latest = self._fill(fock)
        return self._latest

    def correct_history(self, before: State, after: State) -> None:
        """Energies from before compare with those to come roughly, or at first not at all."""
        if self._latest is not None:
            error = self._weighted(after.commutator - before.commutator)
            self._mixer.correct_history(after.fock - before.fock, error)
        self._descent.correct_history(before, after)
        if self._has_shifted and self._lowest:
            energy, orbitals = self._lowest
            self._lowest = energy + _ANCHOR_ERROR, orbitals
        else:
            self._lowest = None
        self._has_shifted = True

    def _weighted(self, error: Floats) -> Floats:
        if self._fill.smearing or self._latest is None:
            return error
        return weighted_by_gaps(self._latest, error)

    @property
    def _stalled(self) -> bool:
        limit = _MOST_IDLE if self._progress.residual > _SMALL_RESIDUAL else _MOST_IDLE_LATE
        is_lost = self._progress.idle >= limit or self._has_leapt
        return is_lost and not self._fill.smearing  # descent keeps occupations
