"""Steps around the solver: a warm start before it, and another attempt if one goes wrong."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any

from integrals.arrays import Floats
from scf.inputs.cell import crystal_of
from scf.inputs.kpoints import METAL_SMEARING
from scf.model import KohnSham
from scf.settings import Settings
from scf.solver.anchors import Cycle
from scf.solver.ground_state import solve
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.properties import gap
from scf.tasks.single_point.leader import led
from scf.tasks.single_point.recorder import Recorder, identity_of
from scf.terms.accelerator import Accelerator
from scf.terms.hartree.pair_fit import measured_fit
from scf.terms.hartree.recentred import SHIFT

log = logging.getLogger(__name__)

_DAMPING_FACTOR = 4.0  # on τ, from one attempt to the next
_SMALLEST_GAP = 1e-3  # hartree; a crystal with less is a metal
_SETTLED = 1e-2  # below this residual the bands move by less than twice as much
_UNSETTLED_CYCLES = 8  # so often the gap is taken at its word
_SUSPECT_ELEMENT = 3.0
_RUNAWAY_ERROR = 0.2  # hartree: about what it costs to fill an orbital that should be empty


class _Stop(Enum):
    """Why an attempt has ended."""

    FINISHED = auto()
    RUNAWAY = auto()
    NO_GAP = auto()
    UNEQUAL_SPINS = auto()


def converge(
    build: Callable[[Settings], KohnSham], settings: Settings, restart: Any, recorder: Recorder
) -> None:
    """Iterate to the end. A fit that runs away is damped more strongly, and a metal is smeared."""
    while True:
        stop, best = _attempt(build(settings), settings, restart, recorder)
        limits = settings.thresholds
        damping = _DAMPING_FACTOR * limits.damping
        recorder.ran_away = stop is _Stop.RUNAWAY and damping > limits.strongest_damping
        if (
            stop is _Stop.FINISHED
            or recorder.ran_away
            or len(recorder.history) == settings.max_cycles
        ):
            return
        if stop is _Stop.NO_GAP:
            settings = as_metal(settings, "This crystal has no gap")
        elif stop is _Stop.UNEQUAL_SPINS:
            settings, restart = replace(settings, broken_symmetry=True), best
        else:
            log.info("The fit is running away. Going back, with stronger damping.")
            settings, restart = replace(settings, thresholds=replace(limits, damping=damping)), best


def as_metal(settings: Settings, reason: str) -> Settings:
    """The settings with smearing, and a note that says why."""
    log.info(
        "%s, so its occupations are smeared with kT = %g hartree (--smearing).",
        reason,
        METAL_SMEARING,
    )
    return replace(settings, smearing=METAL_SMEARING, level_shift=0.0)


def _attempt(
    model: KohnSham, settings: Settings, restart: Any, recorder: Recorder
) -> tuple[_Stop, Any]:
    """Record the solver's cycles. If another attempt must follow, its start is returned too."""
    accelerator = Accelerator(settings.accelerate, copies=False)
    model, system = replace(model, accelerator=accelerator), model.system
    crystal = crystal_of(model.mol)
    recorder.begin(model, settings := replace(settings, kpoints=crystal and system.supercell.mesh))
    warm = getattr(restart, "lessons", None) if settings.accelerate else None
    if warm and not warm.applies_to(identity_of(model, settings), system.basis.centres):
        warm = None
    if warm and warm.shift:
        model.accelerator.suggest(SHIFT, warm.shift)
    free_moment = bool(crystal and not crystal.fixed_spin)
    fill = Filling(model.electrons, settings.smearing, system.space.kpoints.weights, free_moment)
    cycles = settings.max_cycles - len(recorder.history)
    solver = partial(solve, fill=fill, settings=settings, cycles=cycles, restart=restart, warm=warm)
    runs_away, best = _RunawayTest(model), None
    for count, cycle in enumerate(led(system.ranks, model, solver), 1):
        state, stop = cycle.state, _Stop.FINISHED
        if runs_away(state.density):
            stop = _Stop.RUNAWAY
        elif crystal and not fill.smearing and system.ranks.agree(_has_no_gap(cycle, fill, count)):
            stop = _Stop.NO_GAP
        recorder.add(cycle if stop is _Stop.FINISHED else cycle._replace(converged=False))
        if cycle.unequal_spins is not None:
            return _Stop.UNEQUAL_SPINS, cycle.unequal_spins
        if stop is not _Stop.FINISHED:
            return stop, best and recorder.as_result(best)
        if best is None or state.residual < best.residual:
            best = state
    return _Stop.FINISHED, None


def _has_no_gap(cycle: Cycle, fill: Filling, count: int) -> bool:
    """Whether bands that are filled at every k-point reach empty ones, once that can be told."""
    state = cycle.state
    is_final = cycle.converged or count % _UNSETTLED_CYCLES == 0
    if not (is_final or state.residual < _SETTLED):
        return False
    reservoirs = 1 if fill.free_moment else len(fill.electrons)

    def is_closed(orbitals: Orbitals) -> bool:
        levels, filled = (
            array.reshape(reservoirs, -1) for array in (orbitals.energies, orbitals.occupations > 0)
        )
        return min(map(gap, levels, filled)) < (_SMALLEST_GAP if is_final else -2 * _SETTLED)

    orbitals = state.orbitals
    if cycle.converged or not orbitals.energies.any():
        return is_closed(state.canonical)
    # Orbitals that were only turned keep the energies of their guess, which prove nothing.
    return is_closed(orbitals) and (orbitals.is_diagonalised or is_closed(state.canonical))


class _RunawayTest:
    """The energy lacks ½(δρ|δρ), so an SCF can gain by making δρ large. This notices it.

    That takes large elements in T (D - D0) T, which multiply the pairs' errors. These are measured
    when the largest element passes a limit, and again before they can have grown too far.
    """

    def __init__(self, model: KohnSham) -> None:
        self._model, self._limit = model, _SUSPECT_ELEMENT

    def __call__(self, density: Floats) -> bool:
        system, agree = self._model.system, self._model.system.ranks.agree
        largest = agree(measured_fit(system.fit, density, self._model.accelerator)[1])
        if largest < self._limit:
            return False
        error = agree(system.fine_hartree.error_of_pairs(density, _RUNAWAY_ERROR))
        self._limit = largest * math.sqrt(_RUNAWAY_ERROR / max(error, _RUNAWAY_ERROR / 4))
        return error > _RUNAWAY_ERROR
