"""The self-consistent field: build, test, step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.solver.anchors import AnchorSchedule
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

    @property
    def energy(self) -> float:
        """The sum of the energies."""
        return math.fsum(self.energies.values())


class Stepper(Protocol):
    """Chooses the next orbitals."""

    def __call__(self, energy: float, orbitals: Orbitals, fock: Floats, error: Floats) -> Orbitals:
        """The orbitals that follow on these."""

    def shift(self, fock: Floats, error: Floats) -> None:
        """The model has gained the constant matrix `fock`, which adds `error` near here."""


def iterate(
    model: KohnSham,
    orbitals: Orbitals,
    fill: Filling,
    stepper: Stepper,
    schedule: AnchorSchedule,
    cycles: int,
) -> Iterator[State]:
    """Yield each iteration, up to the one that converges. The last of `cycles` is a fine one."""
    for cycle in range(1, cycles + 1):
        density = model.space.density_of(orbitals.factor)
        build = model(density)
        error = fill.error(orbitals, build.matrix)
        residual = float(np.linalg.norm(error))
        converged = schedule.converged(residual, orbitals.factor)
        fine = not converged and (schedule.due(residual, orbitals.factor) or cycle == cycles)
        if fine:
            del error
            build, change = model.refine(density)
            jump = fill.change_of_error(orbitals, change)
            stepper.shift(change, jump)
            error = fill.error(orbitals, build.matrix)
            residual = float(np.linalg.norm(error))
            converged = residual < schedule.tolerance
            schedule.moved(residual, float(np.linalg.norm(jump)), orbitals.factor)
            del change, jump
            if schedule.misled:
                model.abandon_cheap()
        energies = build.energies | fill.entropy_term(orbitals)
        state = State(orbitals, density, build.matrix, energies, residual, fine, converged)
        yield state
        if converged:
            return
        orbitals = stepper(state.energy, orbitals, build.matrix, error)
        del error
