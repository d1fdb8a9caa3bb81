"""The self-consistent field: build, test, extrapolate, diagonalise, occupy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.settings import Settings
from scf.solver.anchors import AnchorSchedule
from scf.solver.mixing import Mixer
from scf.solver.orbitals import Filling, Orbitals


@dataclass(frozen=True)
class State:
    """One iteration. `fine` says that the fine model was built in it."""

    orbitals: Orbitals
    density: Floats
    fock: Floats  # over the orthonormal functions
    energies: dict[str, float]
    residual: float
    fine: bool
    converged: bool


def iterate(
    model: KohnSham, orbitals: Orbitals, fill: Filling, settings: Settings, warm: bool
) -> Iterator[State]:
    """Yield each iteration, up to the one that converges. `warm` orbitals are near the solution."""
    mixer, schedule = Mixer(), AnchorSchedule(settings.residual_tolerance, warm)
    for cycle in range(1, settings.max_cycles + 1):
        factor = model.space.functions @ orbitals.factor
        density = factor @ factor.mT
        build = model(density)
        error = fill.error(orbitals, build.matrix)
        residual = float(np.linalg.norm(error))
        converged = schedule.converged(residual)
        fine = not converged and (schedule.due(residual) or cycle == settings.max_cycles)
        if fine:
            cheap, cheap_error, build = build, error, model.refine(density)
            error = fill.error(orbitals, build.matrix)
            residual = float(np.linalg.norm(error))
            converged = residual < schedule.tolerance
            mixer.shift(build.matrix - cheap.matrix, error - cheap_error)
            schedule.moved(residual, float(np.linalg.norm(error - cheap_error)))
            if schedule.misled:
                model.abandon_cheap()
        energies = build.energies | fill.entropy_term(orbitals)
        yield State(orbitals, density, build.matrix, energies, residual, fine, converged)
        if converged:
            return
        mixed = mixer(sum(energies.values()), orbitals.density, build.matrix, error)
        shifted = mixed - settings.level_shift / fill.capacity * orbitals.density
        orbitals = model.system.ranks.agree(fill(shifted))
