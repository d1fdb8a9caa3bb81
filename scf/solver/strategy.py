"""Which steps are taken: extrapolation while it gains, else descent, and descent from a saddle."""

from __future__ import annotations

import dataclasses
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
from scf.solver.loop import State, Stepper, iterate
from scf.solver.mixing import Mixer
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.stability import way_down

log = logging.getLogger(__name__)

# The iterations in which extrapolation must halve the residual. It gets more once that is small:
# it is then on a flat surface, where descent would follow the faintest slope for a long way.
_PATIENCE, _LATE_PATIENCE, _SMALL_RESIDUAL = 10, 25, 2e-3
_REAL_GAIN = 1e-6  # hartree


def solve(
    model: KohnSham, orbitals: Orbitals, fill: Filling, settings: Settings, start: Start
) -> Iterator[State]:
    """Yield each iteration. An open shell from a guess has not converged while on a saddle."""
    stepper: Stepper = Extrapolation(fill, settings.level_shift)
    cycles, warm = settings.max_cycles, start is Start.NEAR
    is_open = len(fill.electrons) == 2 and not fill.smearing
    saddles = _Saddles(model, wanted=is_open and start is Start.GUESS)
    following: Orbitals | None = orbitals
    while following and cycles:
        schedule = AnchorSchedule(settings.residual_tolerance, warm)
        for state in iterate(model, following, fill, stepper, schedule, cycles):
            cycles -= 1
            following = saddles.way_on(state) if state.converged else None
            yield dataclasses.replace(state, converged=False) if following else state
        stepper, warm = Descent(), False


class _Saddles:
    """Tests converged states, for as long as that leads to lower ones."""

    def __init__(self, model: KohnSham, wanted: bool) -> None:
        self._model, self._wanted = model, wanted
        self._last: State | None = None

    def way_on(self, state: State) -> Orbitals | None:
        """The orbitals to go on from, or None if `state` is the result."""
        if not self._wanted:
            return None
        if self._last and state.energy > self._last.energy - _REAL_GAIN:
            self._wanted = False
            return self._last.orbitals if state.energy > self._last.energy + _REAL_GAIN else None
        self._last, pushed = state, way_down(self._model, state.orbitals, state.fock)
        if pushed:
            log.info("This state is a saddle point. Going on downhill.")
        return pushed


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
        patience = _PATIENCE if self._smallest > _SMALL_RESIDUAL else _LATE_PATIENCE
        return self._waited >= patience and not self._fill.smearing  # descent keeps occupations
