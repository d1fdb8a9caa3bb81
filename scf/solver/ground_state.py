"""The runs of the loop that lead to a ground state: from the start, and from each saddle."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

from scf.model import KohnSham
from scf.settings import Settings
from scf.solver.anchors import AnchoredEnergy, Cycle, Stepper, iterate_with_anchors
from scf.solver.angles import SmallRotations
from scf.solver.descent import Descent
from scf.solver.extrapolation import Extrapolation
from scf.solver.guess import Start, first_orbitals
from scf.solver.loop import State
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.properties import INVERSION, gap
from scf.solver.schedule import AnchorSchedule, ErrorRates
from scf.solver.stability import unstable_rotation
from scf.solver.warm_start import WarmStart

log = logging.getLogger(__name__)

_REAL_GAIN = 1e-6  # hartree


def solve(
    model: KohnSham,
    fill: Filling,
    settings: Settings,
    cycles: int,
    restart: Any = None,
    warm: WarmStart | None = None,
) -> Iterator[Cycle]:
    """Yield each iteration. A state that is tested for stability has not converged on a saddle.

    Open shells from a guess are tested, and with `settings.stability` all states.
    """
    orbitals: Orbitals | None
    is_large = model.system.space.size >= settings.thresholds.pseudo_diagonalise_from
    is_large &= not fill.smearing
    orbitals, start = first_orbitals(model, fill, restart, settings.broken_symmetry, is_large)
    is_near = start is Start.NEAR
    offsets, rates = (warm.offsets, warm.rates) if warm and is_near else ({}, ErrorRates())
    schedule = AnchorSchedule(settings.residual_tolerance, rates, is_near, bool(offsets))
    usual = Extrapolation(fill, settings.level_shift)
    step: Stepper = SmallRotations(usual) if is_large and not settings.level_shift else usual
    is_open = len(fill.electrons) == 2 and not fill.smearing and model.system.supercell.size == 1
    saddles = _Saddles(wanted=settings.stability or (is_open and start is Start.GUESS))
    while orbitals and cycles:
        energy = AnchoredEnergy(model, offsets)
        for cycle in iterate_with_anchors(energy, orbitals, fill, step, schedule, cycles):
            cycles, offsets, orbitals = cycles - 1, cycle.offsets, None
            if cycle.converged and _has_missed_a_crossing(step, cycle.state):
                orbitals, step = fill(model.system.space.fock(cycle.state.matrix)), usual
            elif cycle.converged:
                orbitals, step = saddles.next_start(model, cycle.state), Descent()
            if orbitals:
                yield cycle._replace(converged=False)
            elif cycle.converged and settings.stability:
                yield _with_verdict(model, cycle._replace(stable=saddles.is_minimum))
            else:
                yield cycle
        schedule = AnchorSchedule(schedule.tolerance, schedule.rates)


def _has_missed_a_crossing(step: Stepper, state: State) -> bool:
    """Small rotations do not notice that an empty level has sunk below a filled one."""
    if not (isinstance(step, SmallRotations) and step.finish()):
        return False
    orbitals = state.canonical
    return min(map(gap, orbitals.energies, orbitals.occupations > 0)) < -INVERSION


def _with_verdict(model: KohnSham, cycle: Cycle) -> Cycle:
    """A closed shell is also tested against unequal spins, which need another model."""
    if len(model.electrons) == 2 or not (apart := unstable_rotation(model, cycle.state, True)):
        return cycle
    log.info("This closed shell is unstable against unequal spins. Going on with two.")
    density = model.system.space.density_of(apart.factor)
    return cycle._replace(converged=False, unequal_spins=density)


class _Saddles:
    """Tests converged states for stability, for as long as that leads to lower ones."""

    def __init__(self, wanted: bool) -> None:
        self._wanted, self.is_minimum = wanted, False
        self._last: State | None = None

    def next_start(self, model: KohnSham, state: State) -> Orbitals | None:
        """The orbitals to go on from, or None if `state` is the result."""
        if not self._wanted:
            return None
        if self._last and state.energy > self._last.energy - _REAL_GAIN:
            self._wanted = False
            return self._last.orbitals if state.energy > self._last.energy + _REAL_GAIN else None
        self._last, rotated = state, unstable_rotation(model, state)
        self.is_minimum = not rotated
        if rotated:
            log.info("This state is a saddle point. Going on downhill.")
        return rotated
