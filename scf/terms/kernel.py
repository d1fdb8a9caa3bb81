"""A term's kernel: how its matrix changes with the density matrix, to first order."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from integrals.arrays import Floats

NO_CHANGE = np.zeros(())
"""The kernel of a term that does not respond."""

_STEP = 1e-3  # of a difference; the changes are of order one


@dataclass(frozen=True, eq=False)
class Changes:
    """A batch of changes of the density matrix. A kernel's value broadcasts to their shape.

    Attributes:
        matrices: (batch, spin, n, n). They need not be symmetric.
        triplet: the two spins of a closed shell change oppositely. A matrix is then the change of
            Dα - Dβ, and the kernel gives that of Fα.
        optical: the changes are as fast as light's, so a solvent's nuclei do not follow them.
    """

    matrices: Floats
    triplet: bool = False
    optical: bool = False

    @cached_property
    def symmetric(self) -> Floats:
        """The part that changes the density in space."""
        return 0.5 * (self.matrices + self.matrices.mT)

    @property
    def charges(self) -> Floats:
        """The (batch, n, n) changes of the total density, unless they are triplets."""
        return self.symmetric.sum(axis=1)

    def through_charge(self, respond: Callable[[Floats], Floats]) -> Floats:
        """The kernel of a term that sees the total density, from its answer to one change."""
        return NO_CHANGE if self.triplet else np.array([[respond(one)] for one in self.charges])


class LinearTerm:
    """A term whose matrix is fixed."""

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """Zero."""
        return NO_CHANGE


def kernel_of(terms: Iterable[Any], density: Floats, changes: Changes) -> Floats:
    """The sum of the terms' kernels. A term without one is differentiated numerically."""
    total = np.zeros(changes.matrices.shape)
    for term in terms:
        has_one = hasattr(term, "kernel")
        part = term.kernel(density, changes) if has_one else by_differences(term, density, changes)
        if part is not NO_CHANGE:
            total += part
    return total


def by_differences(term: Callable[[Floats], Any], density: Floats, changes: Changes) -> Floats:
    """The kernel of a term that sees only the symmetric part, from two builds for each change."""
    steps, result = _STEP * changes.symmetric, np.empty(changes.matrices.shape)
    if changes.triplet:
        density, steps = np.concatenate([density, density]) / 2, np.hstack([steps, -steps]) / 2
    for step, slope in zip(steps, result, strict=True):
        difference = term(density + step).matrix - term(density - step).matrix
        slope[:] = np.broadcast_to(difference / (2 * _STEP), density.shape)[: len(slope)]
    return result
