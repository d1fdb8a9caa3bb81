"""Which steps are taken: extrapolation while it gains, else descent, and descent from a saddle."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.settings import Settings
from scf.solver.anchors import AnchorSchedule
from scf.solver.descent import Descent
from scf.solver.guess import Start
from scf.solver.loop import State, iterate
from scf.solver.mixing import Mixer
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.stability import way_down

log = logging.getLogger(__name__)

_PATIENCE = 10  # iterations in which extrapolation must halve the residual
_REAL_GAIN = 1e-6  # hartree


def solve(
    model: KohnSham, orbitals: Orbitals, fill: Filling, settings: Settings, start: Start
) -> Iterator[State]:
    """Yield each iteration. An open shell from a guess is followed down to a minimum."""
    cycles, shift = settings.max_cycles, settings.level_shift
    tolerance = settings.residual_tolerance
    schedule = AnchorSchedule(tolerance, warm=start is Start.NEAR)
    for state in iterate(model, orbitals, fill, Extrapolation(fill, shift), schedule, cycles):
        cycles -= 1
        yield state
    if state.converged and start is Start.GUESS and len(fill.electrons) == 2 and not fill.smearing:
        yield from _leave_saddles(model, state, fill, tolerance, cycles)


def _leave_saddles(
    model: KohnSham, state: State, fill: Filling, tolerance: float, cycles: int
) -> Iterator[State]:
    """Descend while `state` is a saddle. If the cycles run out, end on the last converged one."""
    while pushed := way_down(model, state.orbitals, state.fock):
        log.info("This state is a saddle point. Going on downhill.")
        lower, schedule = None, AnchorSchedule(tolerance, warm=False)
        for lower in iterate(model, pushed, fill, Descent(), schedule, cycles - 1):
            cycles -= 1
            yield lower
        if not (lower and lower.converged):
            log.warning("No cycles are left to reach a lower state; raise --max-cycles.")
        elif lower.energy < state.energy - _REAL_GAIN:
            state = lower
            continue
        elif lower.energy < state.energy + _REAL_GAIN:
            return
        if lower:  # the result is read from the model too, so that must return as well
            model(state.density)
            model.refine(state.density)
            yield state
        return


class Extrapolation:
    """Extrapolate, diagonalise, occupy. Once that stalls, descent takes over at its best point."""

    def __init__(self, fill: Filling, level_shift: float) -> None:
        self._fill, self._level_shift = fill, level_shift
        self._mixer, self._descent = Mixer(), Descent()
        self._smallest, self._waited = math.inf, 0
        self._lowest: tuple[float, Orbitals] | None = None

    def __call__(self, energy: float, orbitals: Orbitals, fock: Floats, error: Floats) -> Orbitals:
        if self._stalled:
            return self._descent(energy, orbitals, fock, error)
        if self._lowest is None or energy < self._lowest[0]:
            self._lowest = energy, orbitals
        self._waited += 1
        if (residual := float(np.linalg.norm(error))) < 0.5 * self._smallest:
            self._smallest, self._waited = residual, 0
        if self._stalled:
            self._mixer = Mixer()
            return self._lowest[1]
        mixed = self._mixer(energy, orbitals.density, fock, error)
        return self._fill(mixed - self._level_shift / self._fill.capacity * orbitals.density)

    def shift(self, fock: Floats, error: Floats) -> None:
        """Energies from before do not compare with those to come."""
        self._mixer.shift(fock, error)
        self._descent.shift(fock, error)
        self._lowest = None

    @property
    def _stalled(self) -> bool:
        return self._waited >= _PATIENCE and not self._fill.smearing  # descent keeps occupations
