"""Attempts at a state, each with a plan that mends what the one before has shown."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import partial

from integrals.arrays import Floats
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import has_free_spin
from scf.inputs.vacuum import connected_axes
from scf.model import KohnSham
from scf.result import Result
from scf.solver.ground_state import ground_state_cycles
from scf.solver.orbitals import Filling
from scf.solver.stability import Saddles
from scf.solver.zone import dispersing_axes
from scf.tasks.single_point.crystal_state import CrystalWatch
from scf.tasks.single_point.leader import iterations_on_first
from scf.tasks.single_point.plan import Models, Plan
from scf.tasks.single_point.recorder import Recorder, identity_of
from scf.tasks.single_point.trust import remedies
from scf.terms.accelerator import Accelerator
from scf.terms.hartree.pair_fit import measured_fit
from scf.terms.hartree.recentred import SHIFT

log = logging.getLogger(__name__)

_DAMPING_FACTOR = 4.0  # on τ, from one attempt to the next
_SUSPECT_ELEMENT = 3.0
_RUNAWAY_ERROR = 0.2  # hartree: about what it costs to fill an orbital that should be empty


def converge(models: Models, plan: Plan, recorder: Recorder) -> Recorder:
    """Iterate until no better plan is left, or no cycle."""
    while True:
        recorder.release()
        better = _attempt(models.of(plan), plan, recorder)
        if len(recorder.history) == plan.settings.max_cycles:
            return recorder
        if not better and (changes := recorder.model.system.ranks.agree(remedies(recorder))):
            better = plan.changed(start=None if recorder.ran_away else recorder.result, **changes)
        if not better:
            return recorder
        plan = better


def _attempt(model: KohnSham, plan: Plan, recorder: Recorder) -> Plan | None:
    """Record the solver's cycles. Returns the next plan, if this one is given up."""
    settings, system, crystal = plan.settings, model.system, crystal_of(plan.mol)
    model = replace(model, accelerator=Accelerator(settings.accelerate, copies=False))
    method, centres = identity_of(model, settings), system.basis.centres
    earlier = getattr(plan.start, "warm_start", None) if settings.accelerate else None
    is_vouched = bool(earlier and earlier.vouches_for(method, centres, has_free_spin(plan.mol)))
    is_vouched &= not settings.stability
    recorder.begin(model, plan, earlier if is_vouched else None)
    warm = earlier if earlier and earlier.applies_to(method, centres) else None
    if warm and warm.shift:
        model.accelerator.suggest(SHIFT, warm.shift)
    free_moment = bool(crystal and not crystal.fixed_spin)
    fill = Filling(model.electrons, settings.smearing, system.space.kpoints.weights, free_moment)
    is_tested = not (fill.smearing or is_vouched or recorder.keeps_start or _has_bands(plan))
    saddles = Saddles(is_tested, "spins apart" in plan.may_change, settings.stability)
    cycles = settings.max_cycles - len(recorder.history)
    solver = partial(
        ground_state_cycles,
        fill=fill,
        settings=settings,
        cycles=cycles,
        saddles=saddles,
        restart=plan.start,
        warm=warm,
    )
    runs_away, best = _RunawayTest(model), None
    watch = CrystalWatch(plan, model, fill) if crystal else None
    for cycle in iterations_on_first(system.ranks, model, solver):
        state, better = cycle.state, None
        if runs_away(state.density):
            recorder.add(cycle._replace(converged=False))
            return _more_damped(plan, recorder.as_result(best) if best else None, recorder)
        if cycle.verdict and (apart := cycle.verdict.unequal_spins) is not None:
            log.info("This closed shell is unstable against unequal spins. Going on with two.")
            changes = {"electrons": (plan.mol.nelectron // 2,) * 2, "start": apart}
            changes["reason"] = "since equal spins are unstable"
            better = plan.changed("spins apart", "spins together", **changes)
        elif watch:
            better = watch(cycle)
        recorder.add(cycle._replace(converged=False) if better else cycle)
        if better:
            is_own = better.start is not plan.start
            return better if is_own else replace(better, start=recorder.as_result(state))
        if best is None or state.residual < best.residual:
            best = state
    return None


def _has_bands(plan: Plan) -> bool:
    """Rotations at Γ cannot test such a crystal, whose small cell would only feign a magnet."""
    mol, mesh = plan.mol, plan.settings.kpoints
    if not crystal_of(mol):
        return False
    return max(mesh) > 1 or bool(any(dispersing_axes(mol, mesh) & connected_axes(mol)))


def _more_damped(plan: Plan, start: Result | None, recorder: Recorder) -> Plan | None:
    limits = plan.settings.thresholds
    damping = _DAMPING_FACTOR * limits.damping
    recorder.ran_away = damping > limits.strongest_damping
    if recorder.ran_away:
        return None
    log.info("The fit is running away. Going back, with stronger damping.")
    return plan.changed(start=start, thresholds=replace(limits, damping=damping))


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
