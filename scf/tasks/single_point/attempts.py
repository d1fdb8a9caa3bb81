"""Steps around the solver: a warm start before it, and another attempt if the fit runs away."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from integrals.arrays import Floats
from scf.model import KohnSham, System
from scf.settings import Settings
from scf.solver.ground_state import solve
from scf.solver.orbitals import Filling
from scf.tasks.single_point.leader import led
from scf.tasks.single_point.recorder import Recorder, identity_of
from scf.terms.accelerator import Accelerator
from scf.terms.hartree.recentred import SHIFT

log = logging.getLogger(__name__)

_DAMPING_FACTOR = 4.0  # on τ, from one attempt to the next
_SUSPECT_ELEMENT = 3.0
_RUNAWAY_ERROR = 0.2  # hartree: about what it costs to fill an orbital that should be empty


def converge(
    build: Callable[[Settings], KohnSham], settings: Settings, restart: Any, recorder: Recorder
) -> None:
    """Iterate to the end. Where the fit runs away, go back and damp it more strongly."""
    while True:
        ran_away, restart = _attempt(build(settings), settings, restart, recorder)
        limits = settings.thresholds
        damping = _DAMPING_FACTOR * limits.damping
        recorder.ran_away = ran_away and damping > limits.strongest_damping
        if not ran_away or recorder.ran_away or len(recorder.history) == settings.max_cycles:
            return
        log.info("The fit is running away. Going back, with stronger damping.")
        settings = replace(settings, thresholds=replace(limits, damping=damping))


def _attempt(
    model: KohnSham, settings: Settings, restart: Any, recorder: Recorder
) -> tuple[bool, Any]:
    """Record the solver's cycles. Returns whether the fit ran away, and the best state before."""
    model = replace(model, accelerator=Accelerator(settings.accelerate))
    system, warm = model.system, getattr(restart, "lessons", None) if settings.accelerate else None
    if warm and warm.applies_to(identity_of(model, settings), system.basis.centres):
        model.accelerator.suggest(SHIFT, warm.shift)
    else:
        warm = None
    fill, cycles = (
        Filling(model.electrons, settings.smearing),
        settings.max_cycles - len(recorder.history),
    )
    solver = partial(solve, fill=fill, settings=settings, cycles=cycles, restart=restart, warm=warm)
    runs_away, best = _RunawayTest(system), None
    for cycle in led(system.ranks, model, solver):
        if runs_away(cycle.state.density):
            recorder.add(model, cycle._replace(converged=False))
            return True, best and recorder.as_result(best)
        recorder.add(model, cycle)
        if best is None or cycle.state.residual < best.residual:
            best = cycle.state
    return False, None


class _RunawayTest:
    """The energy lacks ½(δρ|δρ), so an SCF can gain by making δρ large. This notices it.

    That takes large elements in T (D - D0) T, which multiply the pairs' errors. These are measured
    when the largest element passes a limit, and again before they can have grown too far.
    """

    def __init__(self, system: System) -> None:
        self._system, self._limit = system, _SUSPECT_ELEMENT

    def __call__(self, density: Floats) -> bool:
        system, agree = self._system, self._system.ranks.agree
        if (largest := agree(system.fit.largest_change(density))) < self._limit:
            return False
        error = agree(system.recentred_hartree.error_of_pairs(density, _RUNAWAY_ERROR))
        self._limit = largest * math.sqrt(_RUNAWAY_ERROR / max(error, _RUNAWAY_ERROR / 4))
        return error > _RUNAWAY_ERROR
