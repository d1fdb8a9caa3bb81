"""The runs of the loop that make up a calculation: from the start, a saddle or a runaway."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Iterator
from typing import Any

from scf.model import KohnSham
from scf.model.lessons import Lessons
from scf.settings import Settings
from scf.solver.anchors import AnchorSchedule
from scf.solver.descent import Descent
from scf.solver.extrapolation import Extrapolation
from scf.solver.guess import Start, first_orbitals
from scf.solver.loop import State, Stepper, iterate
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.solution import Solution
from scf.solver.stability import way_down

log = logging.getLogger(__name__)

_REAL_GAIN = 1e-6  # hartree


def solve(model: KohnSham, fill: Filling, settings: Settings, restart: Any) -> Iterator[State]:
    """Yield each iteration. Where the fit runs away, go back and damp it more strongly."""
    orbitals, start = first_orbitals(model, fill, restart, settings.broken_symmetry)
    cycles, best, smallest = settings.max_cycles, None, math.inf
    lessons = restart.lessons if isinstance(restart, Solution) else None
    while True:
        states = _past_saddles(model, orbitals, fill, settings, start, cycles, lessons)
        del orbitals  # a dense matrix
        for state in states:
            cycles -= 1
            if model.runs_away(state.density):
                yield dataclasses.replace(state, converged=False)
                break
            if state.residual < smallest:
                best, smallest = state.orbitals, state.residual
            yield state
        else:
            return
        if not (cycles and model.stiffen()):
            model.anchor_at(state.density)
            return
        log.info("The fit is running away. Going back, with stronger damping.")
        lessons = None
        if best is None:
            orbitals, start = first_orbitals(model, fill, None, settings.broken_symmetry)
        else:
            orbitals = best
        model.anchor_at(model.space.density_of(orbitals.factor))


def _past_saddles(
    model: KohnSham,
    following: Orbitals | None,
    fill: Filling,
    settings: Settings,
    start: Start,
    cycles: int,
    lessons: Lessons | None,
) -> Iterator[State]:
    """Yield each iteration. An open shell from a guess has not converged while on a saddle."""
    stepper: Stepper = Extrapolation(fill, settings.level_shift)
    warm = start is Start.NEAR
    learnt = warm and model.learn(lessons)
    is_open = len(fill.electrons) == 2 and not fill.smearing
    saddles = _Saddles(model, wanted=is_open and start is Start.GUESS)
    while following and cycles:
        schedule = AnchorSchedule(settings.residual_tolerance, model.trust, warm, learnt)
        for state in iterate(model, following, fill, stepper, schedule, cycles):
            cycles -= 1
            following = saddles.way_on(state) if state.converged else None
            yield dataclasses.replace(state, converged=False) if following else state
        stepper, warm, learnt = Descent(), False, False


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
