"""The self-consistent field, as in a textbook."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from integrals.arrays import Floats, adjoint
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
        occupied = space.coefficients(orbitals.factor)  # √n ψ over the basis
        density = space.outer(occupied)  # D = Σ n |ψ><ψ|
        value = energy(density)  # E[D], and F = ∂E/∂D
        error = fill.error(orbitals, space.images(value.matrix, occupied))  # Fψ - εψ
        energies = value.energies | fill.entropy_term(orbitals)
        state = State(space, orbitals, density, value.matrix, error, energies)
        yield state
        orbitals = step(state)  # extrapolate F, diagonalise it, and occupy


@dataclass(frozen=True)
class State:
    """One iteration.

    Attributes:
        density, matrix: D and F over the basis. All else is over the orthonormal functions.
        error: a column for each filled orbital.
    """

    space: OrbitalSpace
    orbitals: Orbitals
    density: Floats
    matrix: Floats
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

    @cached_property
    def fock(self) -> Floats:
        """The Fock matrix. It costs far more than the error, so it is made only if asked for."""
        return self.space.fock(self.matrix)

    @cached_property
    def canonical(self) -> Orbitals:
        """The orbitals with their energies, and with the empty ones."""
        return self.orbitals.canonical(self.space.fock(self.matrix))

    @cached_property
    def commutator(self) -> Floats:
        """The error as (FD - DF) / √2, which does not depend on the choice of orbitals."""
        filled = self.orbitals.filled
        among = filled @ (adjoint(filled) @ self.error)
        half = (np.sqrt(0.5) * (self.error - among)) @ adjoint(filled)
        return half - adjoint(half) + among @ adjoint(filled)
