"""The self-consistent field, as in a textbook."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from integrals.arrays import Floats
from scf.model.space import OrbitalSpace
from scf.solver.orbitals import Filling, Orbitals
from scf.terms.term import Contribution


def iterate(
    energy: Callable[[Floats], Contribution],
    space: OrbitalSpace,
    orbitals: Orbitals,
    fill: Filling,
    step: Callable[[State], Orbitals],
) -> Iterator[State]:
    """Yield the state of each iteration, for as long as the caller asks for another."""
    while True:
        density = space.density_of(orbitals.factor)  # D = Σ n |ψ><ψ|
        value = energy(density)  # E[D], and F = ∂E/∂D
        fock = space.fock(value.matrix)  # over orthonormal functions
        error = fill.error(orbitals, fock)  # FD - DF
        state = State(orbitals, density, fock, error, value.energies | fill.entropy_term(orbitals))
        yield state
        orbitals = step(state)  # extrapolate F, diagonalise it, and occupy


@dataclass(frozen=True)
class State:
    """One iteration. `density` is over the basis, and the rest over the orthonormal functions."""

    orbitals: Orbitals
    density: Floats
    fock: Floats
    error: Floats
    energies: dict[str, float]

    @property
    def energy(self) -> float:
        """The sum of the energies."""
        return math.fsum(self.energies.values())

    @cached_property
    def residual(self) -> float:
        """The norm of the error."""
        return float(np.linalg.norm(self.error))
