"""The runs of the loop that lead to a ground state: from the start, and from each saddle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from scf.model import KohnSham
from scf.settings import Settings
from scf.solver.anchors import AnchoredEnergy, Cycle, Stepper, iterate_with_anchors
from scf.solver.descent import Descent
from scf.solver.extrapolation import Extrapolation
from scf.solver.guess import first_density, first_orbitals
from scf.solver.loop import State
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.properties import INVERSION, gap
from scf.solver.schedule import AnchorSchedule, ErrorRates
from scf.solver.screened_mixing import ScreenedMixing
from scf.solver.small_rotations import SmallRotations
from scf.solver.stability import Saddles
from scf.solver.warm_start import WarmStart


def ground_state_cycles(
    model: KohnSham,
    fill: Filling,
    settings: Settings,
    cycles: int,
    saddles: Saddles,
    restart: Any = None,
    warm: WarmStart | None = None,
) -> Iterator[Cycle]:
    """Yield each iteration. One that `saddles` can leave downhill has not converged."""
    orbitals: Orbitals | None
    step: Stepper
    if model.system.ranks.size > 1 and len(fill.kpoint_weights) > 1:
        fill = replace(fill, eigensolver=model.diagonalised)
    usual = Extrapolation(fill, settings.level_shift)
    if fill.smearing and model.system.supercell.is_periodic:
        density, is_near = first_density(model, restart)
        energy = AnchoredEnergy(model, warm.offsets if warm and is_near else {})
        step = ScreenedMixing(model, fill, density, energy(density).matrix)
        orbitals = step.first_orbitals()
    else:
        is_large = model.system.space.size >= settings.thresholds.pseudo_diagonalise_from
        is_large &= not fill.smearing
        orbitals, is_near = first_orbitals(model, fill, restart, settings.broken_symmetry, is_large)
        step = SmallRotations(usual) if is_large and not settings.level_shift else usual
    offsets, rates = (warm.offsets, warm.rates) if warm and is_near else ({}, ErrorRates())
    schedule = AnchorSchedule(settings.residual_tolerance, rates, is_near, bool(offsets))
    while orbitals and cycles:
        energy = AnchoredEnergy(model, offsets)
        for cycle in iterate_with_anchors(energy, orbitals, fill, step, schedule, cycles):
            cycles, offsets, orbitals = cycles - 1, cycle.offsets, None
            if cycle.converged and _has_missed_a_crossing(step, cycle.state):
                orbitals, step = fill(model.system.space.fock(cycle.state.matrix)), usual
            elif cycle.converged:
                orbitals, step = saddles.next_start(model, cycle.state), Descent()
            is_final = cycle.converged and not orbitals
            yield cycle._replace(converged=is_final, verdict=saddles.verdict if is_final else None)
        schedule = AnchorSchedule(schedule.tolerance, schedule.rates)


def _has_missed_a_crossing(step: Stepper, state: State) -> bool:
    """Small rotations do not notice that an empty level has sunk below a filled one."""
    if not (isinstance(step, SmallRotations) and step.finish()):
        return False
    orbitals = state.canonical
    return min(map(gap, orbitals.energies, orbitals.occupations > 0)) < -INVERSION
