"""Finding the multiplicity of a molecule that states none."""

from __future__ import annotations

import logging
from collections.abc import Callable

from integrals.library.elements import atomic_number
from scf.inputs.electrons import has_free_spin, with_spin
from scf.response.equations import FREE
from scf.solver.stability import estimated_curvature
from scf.tasks.single_point.plan import Plan, stated_electrons
from scf.tasks.single_point.recorder import Recorder

log = logging.getLogger(__name__)

_OPEN_D_OR_F = {*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112)}
_HUMP = 0.03  # hartree; a metal's high spin may lie behind a state that is so much higher
_REAL_GAIN = 1e-5  # hartree; a higher multiplicity must be so much lower


def lowest_multiplicity(first: Recorder, converge: Callable[[Plan], Recorder]) -> Recorder:
    """The state of `first`, or a lower one. Its neighbours are tried while the energy falls."""
    plan, mol, agree = first.plan, first.plan.mol, first.model.system.ranks.agree
    if not has_free_spin(mol) or plan.settings.restricted or first.keeps_start or first.vouched:
        return first
    has_metal = bool(_OPEN_D_OR_F & {*map(atomic_number, mol.elements)})
    steps = [2] * agree(_may_rise(first, has_metal)) + [-2] * (mol.spin > 1)
    best, energies = first, {mol.spin: first.result.energy}
    for step in steps:
        spin, misses = mol.spin + step, 0
        while 0 <= spin <= min(mol.nelectron, 2 * first.model.system.space.size - mol.nelectron):
            log.info("Trying multiplicity %d.", spin + 1)
            other = with_spin(mol, spin)
            electrons = stated_electrons(other, plan.settings)
            may_change = plan.may_change | first.may_change
            rung = converge(Plan(other, best.plan.settings, electrons, None, may_change))
            energies[spin] = energy = agree(rung.result.energy)
            rise = agree(energy - best.result.energy)
            if rise < -_REAL_GAIN * step / 2 and not rung.ran_away:
                best, misses = rung, 0
            elif (misses := misses + 1) > 1 or not (has_metal and rise < _HUMP):
                break
            spin += step
    best.ladder = {spin + 1: energies[spin] for spin in sorted(energies) if len(energies) > 1}
    return best


def _may_rise(first: Recorder, has_metal: bool) -> bool:
    """Whether one more pair of electrons could gain by unpairing.

    A closed shell that has passed its test is taken at its word, unless it has a metal, or its
    orbitals turn freely into empty ones, as in O2 with Hartree-Fock.
    """
    state, verdict = first.cycle.state, first.cycle.verdict
    if estimated_curvature(first.model, state.canonical, turns_spin=True) > 0:
        return False
    is_closed = len(first.plan.electrons) == 1
    return has_metal or not is_closed or not verdict or verdict.curvature < FREE
