"""Finding a minimum or a transition state, and going on from a saddle of the wrong order."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE
from scf.analysis.symmetry import EXACT, kinds_of, point_group
from scf.analysis.thermochemistry import standard_pressure
from scf.errors import ConvergenceError, InputError
from scf.exports.result_file import same_calculation
from scf.inputs.cell import crystal_of
from scf.result import Result, Vibrations
from scf.tasks.job import Job
from scf.tasks.optimization.constraints import Constraints, read_constraints
from scf.tasks.optimization.geometric_driver import converge
from scf.tasks.optimization.minima import PUSH, minimise, pushed_along
from scf.tasks.optimization.quadratic import climb
from scf.tasks.optimization.steps import Steps, check_most
from scf.tasks.vibrations import driver as vibrations
from scf.tasks.vibrations.hessian import Progress, hessian_at

log = logging.getLogger(__name__)

_SOFT_PUSH = 1.0  # bohr; a free rotor feels no force until it is near its minimum
_MOST_ESCAPES = 4
_ROUGH = 1e-4  # the SCF's tolerance for a Hessian that only steers
_SOFT = 100.0  # cm⁻¹; a barrier that makes or breaks a bond is seldom so flat


def optimize(
    molecule: Any,
    *,
    max_steps: int = 100,
    keep_symmetry: bool = False,
    callback: Callable[[Result], None] | None = None,
    transition_state: bool = False,
    towards: Any = None,
    constraints: Any = None,
    frequencies: bool = False,
    temperature: float = 298.15,
    pressure: float = 101325.0,
    isotopes: Any = None,
    standard_state: str | None = None,
    progress: Progress | None = None,
    cell: bool = False,
    external_pressure: float = 0.0,
    lower_symmetry: bool = False,
    **options: Any,
) -> Result:
    """The result where the forces vanish, by geomeTRIC's default criteria for a molecule.

    Args:
        molecule, options: those of `run`.
        keep_symmetry: stay on a saddle, even if only its symmetry holds it.
        callback: is given the result of each step.
        transition_state: find the saddle nearby, and check that it has one imaginary mode.
        towards: a second minimum with the same atoms. The saddle between the two is then found.
        constraints: text or a list of such, with atoms from 1, ångström and degrees: `freeze 1-3`,
            `distance 1 2`, `angle 1 2 3 104.5`. ASE's `FixAtoms` and `FixCartesian` hold too.
        frequencies: prove the minimum, or go on downhill. The result is then `Vibrations`, as
            that of a transition state always is. Frozen atoms do not vibrate.
        temperature, pressure, isotopes, standard_state, progress: as for `frequencies`.
        cell, external_pressure: relax a crystal's cell too, under this pressure in GPa.
        lower_symmetry: let a crystal leave its space group, which it keeps otherwise.

    Raises:
        ConvergenceError: the steps ran out, an SCF failed, or the end has other imaginary modes
            than it should. Its `result` is the last step.
    """
    check_most(max_steps)
    if towards is not None and not transition_state:
        raise InputError("--towards needs --transition-state")
    job = Job.of(molecule, options)
    pressure = standard_pressure(standard_state, temperature, pressure)
    aims = cell, external_pressure, lower_symmetry
    if crystal_of(job.mol):
        from scf.tasks.optimization.crystals import relax

        of_molecule = transition_state, frequencies, isotopes
        for name in compress(("transition-state", "frequencies", "isotopes"), of_molecule):
            raise InputError(f"--{name} is not built for crystals")
        if (temperature, pressure) != (298.15, 101325.0):
            raise InputError(
                "temperature and pressure are for a molecule's thermochemistry; "
                "a cell takes --external-pressure"
            )
        if keep_symmetry and lower_symmetry:
            raise InputError("--keep-symmetry and --lower-symmetry contradict each other")
        return job.finished(relax(job, constraints, max_steps, callback, *aims))
    for name in compress(("cell", "external-pressure", "lower-symmetry"), aims):
        raise InputError(f"--{name} needs a periodic cell, and this input is a molecule")
    frequencies = frequencies or transition_state
    steps = Steps(vibrations.for_frequencies(job) if frequencies else job, max_steps, callback)
    held = read_constraints(job.source, job.mol.atom_coords(), constraints)
    if frequencies:
        vibrations.check_free(job.mol, job.settings)
        conditions = vibrations.Conditions.of(job, isotopes, temperature, pressure)
        conditions = conditions.holding(held.frozen)
    elif isotopes is not None:
        raise InputError("--isotopes needs --frequencies")
    is_in_hessian = getattr(job.start, "displaced_points", None) is not None
    if frequencies and is_in_hessian and same_calculation(job.start, steps.mol, steps.settings):
        steps.end_at(
            vibrations.centre_of(steps.job.changed(tolerance=steps.settings.residual_tolerance))
        )
    elif transition_state:
        _climb(steps, held, progress, towards)
    else:
        start = steps.geometry()
        has_group = keep_symmetry and steps.mol.natm > 1
        group = point_group(kinds_of(steps.mol), start.coordinates, EXACT) if has_group else None
        minimise(steps, held, group, not (keep_symmetry or (frequencies and not held)))
    if not frequencies:
        return job.finished(steps.settle())
    result = vibrations.vibrations_at(job, steps.settle(), conditions, progress)
    order = int(transition_state)
    may_be_noise = not order
    for _ in range(0 if keep_symmetry or (held and not order) else _MOST_ESCAPES):
        if result.n_imaginary <= order:  # a softer mode gets one try
            if not (may_be_noise and result.frequencies.min(initial=0) < 0):
                break
            may_be_noise = False
        _escape(steps, held, result, order)
        result = vibrations.vibrations_at(job, steps.settle(), conditions, progress)
    if result.n_imaginary != order and (transition_state or not (keep_symmetry or held)):
        name = "transition state" if transition_state else "minimum"
        raise ConvergenceError(
            f"this is no {name}: it has {result.n_imaginary} imaginary modes", result
        )
    vibrations.log_warnings(result)
    if transition_state and (wavenumber := -result.frequencies[0]) < _SOFT:
        log.warning(
            "The imaginary mode is only %.0fi cm-1, as for a torsion or a loose complex. "
            "lridft irc shows which minima this saddle joins.",
            wavenumber,
        )
    return job.finished(result)


def _climb(steps: Steps, held: Constraints, progress: Progress | None, towards: Any) -> None:
    if held.targets or steps.mol.natm == 1:
        reason = "cannot be combined with constraints other than frozen atoms"
        raise InputError(f"--transition-state {reason if held else 'needs more than one atom'}")
    if towards is not None:
        from scf.tasks.optimization.band import other_end, top_of_band

        end = other_end(towards, steps.mol, held.frozen, steps.settings.unit)
        start = steps.take(steps.mol.atom_coords())
        steps.take(top_of_band(start, end, held.frozen, steps.job.journal))
    _to_saddle(steps, held, steps.geometry().coordinates, progress)


def _to_saddle(steps: Steps, held: Constraints, start: Floats, progress: Progress | None) -> None:
    hessian = hessian_at(steps.take(start), ALONE, progress, None, _ROUGH, held.frozen)[0]
    if held:
        climb(steps, start, held.frozen, hessian)
    else:
        converge(steps, steps.geometry(), held, hessian, uphill=True)


def _escape(steps: Steps, held: Constraints, saddle: Vibrations, order: int) -> None:
    """Optimise again from beside the saddle, along the first imaginary mode that it should lack."""
    log.info(
        "This is a saddle with a mode at %.0fi cm-1. Going on along it.", -saddle.frequencies[order]
    )
    length = _SOFT_PUSH if saddle.n_imaginary <= order else PUSH
    pushed = pushed_along(saddle.mol.atom_coords(), saddle.normal_modes[order], length)
    if order:
        _to_saddle(steps, held, pushed, None)
    else:
        converge(steps, replace(steps.geometry(), coordinates=pushed), held)
