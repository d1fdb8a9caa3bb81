"""Going down to a minimum, past the saddles that symmetry holds and in the lowest state."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from integrals.arrays import Floats
from scf.analysis.symmetry import Operation, kinds_of
from scf.errors import ConvergenceError
from scf.inputs import Geometry
from scf.tasks.optimization.constraints import Constraints
from scf.tasks.optimization.geometric_driver import converge, model_hessian
from scf.tasks.optimization.saddles import way_down
from scf.tasks.optimization.steps import Steps

log = logging.getLogger(__name__)

_REAL_GAIN = 1e-6  # hartree, geomeTRIC's criterion for the energy


def minimise(
    steps: Steps,
    held: Constraints,
    group: list[Operation] | None = None,
    leaves_saddles: bool = True,
) -> None:
    """The steps follow one state, so that the energy is smooth. Another may be lower at the end."""
    while True:
        converge(steps, steps.geometry(), held, group=group)
        if leaves_saddles:
            _leave_symmetric_saddles(steps, held)
        if not steps.finds_lower_state():
            return
        log.info("Another state is lower here. Going on in that.")


def _leave_symmetric_saddles(steps: Steps, held: Constraints) -> None:
    """Optimise again from beside each of them, for as long as that leads lower."""
    while (pushed := _off_saddle(steps, held)) is not None:
        log.info("This symmetric geometry is a saddle point. Going on downhill.")
        saddle = steps.last
        converge(steps, pushed, held)
        if steps.last.energy > saddle.energy - _REAL_GAIN:
            log.warning("No lower geometry was found beside the saddle point.")
            if steps.last.energy > saddle.energy + _REAL_GAIN:
                steps.take(saddle.mol.atom_coords())
            return


def _off_saddle(steps: Steps, held: Constraints) -> Geometry | None:
    here, kinds = steps.geometry(), kinds_of(steps.last.mol)
    if len(kinds) == 1 or np.all(held.frozen):
        return None
    places = here.coordinates
    forces = held.multipliers(-np.asarray(steps.last.forces), places)

    def gradient_change(there: Floats) -> Floats:
        """That of the Lagrangian: a constraint's force turns with its atoms."""
        turned = (held.normals(there) - held.normals(places)) @ forces
        return steps.gradient_change(there) - turned.reshape(-1, 3)

    try:
        hessian, normals = (
            partial(model_hessian, here),
            held.normals(places) if held.targets else None,
        )
        pushed = way_down(
            kinds, places, held.frozen, gradient_change, hessian, normals, steps.is_alone
        )
    except ConvergenceError as error:
        log.warning("This geometry could not be tested for a saddle point: %s.", error)
        return None
    return None if pushed is None else replace(here, coordinates=held.met_near(pushed))
