"""The outer loop, which chooses the energy that `iterate` minimises.

The fine terms are costly, so the iterations run on cheap stand-ins. Each is corrected to meet its
fine term, in value and matrix, at a density matrix called the *anchor*. Minimising and moving the
anchor to the minimum, in turn, ends at the minimum of the fine energy.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.solver.loop import State, iterate
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.schedule import AnchorSchedule, ErrorRates
from scf.solver.stability import Verdict
from scf.terms.term import Contribution, Offset, combined


@dataclass(frozen=True)
class AnchoredEnergy:
    """The cheap energy with the offset of each stand-in, by its name."""

    model: KohnSham
    offsets: Mapping[str, Offset]

    def __call__(self, density: Floats) -> Contribution:
        offsets = (offset(density) for offset in self.offsets.values())
        return combined(offsets, onto=self.model.cheap(density))

    def outdated_at(self, density: Floats, residuals: Mapping[str, float]) -> list[str]:
        """The stand-ins whose anchor is further from `density` than their radius.

        The `residuals` at the anchors count as distances too. A change of a core is small in norm,
        yet large in energy, and a coarse grid is at its worst there.
        """
        space = self.model.system.space
        return [
            name
            for name, (_, _, radius) in self.model.approximated.items()
            if residuals[name] >= radius
            or np.linalg.norm(space.orthonormal_density(density - self.offsets[name].anchor))
            > radius
        ]

    def moved_to(self, density: Floats, names: list[str]) -> AnchoredEnergy:
        """The energy with these stand-ins anchored at `density`. That builds their fine terms."""
        moved = {name: Offset(self.model.fine_less_cheap(name, density), density) for name in names}
        return AnchoredEnergy(self.model, {**self.offsets, **moved})


class Stepper(Protocol):
    """Chooses the next orbitals from the iterations so far."""

    def __call__(self, state: State) -> Orbitals:
        """The orbitals that follow on this state."""

    def correct_history(self, before: State, after: State) -> None:
        """Correct the stored iterations by the change between two states of the same orbitals."""


class Cycle(NamedTuple):
    """One iteration as the outer loop reports it.

    Attributes:
        rebuilt: the fine terms that were built in it.
        verdict: what the tests of a converged state have found, if there were any.
    """

    state: State
    converged: bool
    rebuilt: list[str]
    offsets: Mapping[str, Offset]
    rates: ErrorRates
    verdict: Verdict | None = None


def iterate_with_anchors(
    energy: AnchoredEnergy,
    orbitals: Orbitals,
    fill: Filling,
    step: Stepper,
    schedule: AnchorSchedule,
    cycles: int,
) -> Iterator[Cycle]:
    """Yield each iteration, up to the one that converges. The last of `cycles` is a fine one."""
    space, residuals = energy.model.system.space, dict[str, float]()
    states = iterate(energy, space, orbitals, fill, step)
    del orbitals  # a guess holds the empty ones too
    for cycle in range(1, cycles + 1):
        state, names = next(states), []
        converged = schedule.converged(state)
        if not converged and (schedule.due(state) or cycle == cycles):
            density, every = state.density, list(energy.model.approximated)
            names = every if schedule.moves_all else energy.outdated_at(density, residuals)
            energy = energy.moved_to(density, names)
            states = iterate(energy, space, state.orbitals, fill, step)
            state = _first_after_move(state, next(states), step, schedule)
            residuals |= dict.fromkeys(names, state.residual)
            converged = state.residual < schedule.tolerance
        yield Cycle(state, converged, names, energy.offsets, schedule.rates)
        if converged:
            return


def _first_after_move(
    before: State, after: State, step: Stepper, schedule: AnchorSchedule
) -> State:
    """Tell the stepper and the schedule what the move has changed at the same orbitals."""
    if not schedule.every_cycle:  # else the stored iterations are fine ones already
        step.correct_history(before, after)
    schedule.moved(after, float(np.linalg.norm(after.error - before.error)))
    return after
