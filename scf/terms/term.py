"""What all energy terms share.

A density matrix has the shape (spin, n, n). One spin means a closed shell and holds all electrons.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from integrals.arrays import Floats


@dataclass(frozen=True)
class Contribution:
    """Energies by name, and their derivative by the density matrix, for all spins or each."""

    energies: dict[str, float]
    matrix: Floats

    @property
    def energy(self) -> float:
        """The sum of the energies."""
        return sum(self.energies.values())

    def negated(self) -> Contribution:
        """The opposite contribution."""
        return Contribution({name: -value for name, value in self.energies.items()}, -self.matrix)


_NOTHING = Contribution({}, np.zeros(()))


def combined(parts: Iterable[Contribution]) -> Contribution:
    """The sum of contributions."""
    energies: dict[str, float] = {}
    matrix = np.zeros(())
    for part in parts:
        matrix = matrix + part.matrix
        for name, energy in part.energies.items():
            energies[name] = energies.get(name, 0.0) + float(energy)
    return Contribution(energies, matrix)


class Term(Protocol):
    """A part of the energy at one geometry."""

    def __call__(self, density: Floats) -> Contribution:
        """The energy and its matrix."""

    def gradient(self, density: Floats) -> Floats:
        """The (n_atoms, 3) derivative of the energy by the nuclei, at a fixed density matrix."""


class Sum:
    """Several terms as one."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms

    def __call__(self, density: Floats) -> Contribution:
        return combined(term(density) for term in self._terms)

    def gradient(self, density: Floats) -> Floats:
        """The sum of theirs."""
        return np.sum([term.gradient(density) for term in self._terms], axis=0)


class Anchored:
    """A cheap term, corrected to first order so that it meets a fine one at the anchor R:

        E[D] = cheap[D] + (fine - cheap)[R] + tr((F_fine - F_cheap)[R] (D - R))

    Minimising and moving the anchor to the minimum, in turn, ends at the minimum of the fine term.
    """

    def __init__(self, fine: Term, cheap: Term) -> None:
        self.fine, self._cheap = fine, cheap
        self._offset, self._anchor = _NOTHING, np.zeros(())

    def move_to(self, density: Floats, current: Contribution | None = None) -> Contribution:
        """Anchor at `density`, and return the fine term there.

        `current` is this term's value there before the move, if the caller has it.
        """
        current = current or self(density)
        fine = current if self._cheap is self.fine else self.fine(density)
        self._offset = combined([self._correction(density), fine, current.negated()])
        self._anchor = density
        return fine

    def abandon_cheap(self) -> None:
        """Use the fine term everywhere from now on."""
        self._cheap, self._offset = self.fine, _NOTHING

    def __call__(self, density: Floats) -> Contribution:
        return combined([self._cheap(density), self._correction(density)])

    def _correction(self, density: Floats) -> Contribution:
        energies = dict(self._offset.energies)
        if energies:
            energies[next(iter(energies))] += np.sum(self._offset.matrix * (density - self._anchor))
        return Contribution(energies, self._offset.matrix)

    def gradient(self, density: Floats) -> Floats:
        """That of the fine term."""
        return self.fine.gradient(density)


class SeldomAnchored(Anchored):
    """For a cheap term that follows the fine one closely: its anchor stays while it is near.

    `is_near` says of a change of the density matrix whether the cheap term can be trusted with it.
    """

    def __init__(self, fine: Term, cheap: Term, is_near: Callable[[Floats], bool]) -> None:
        super().__init__(fine, cheap)
        self._is_near = is_near

    def move_to(self, density: Floats, current: Contribution | None = None) -> Contribution:
        if self._anchor.ndim and self._is_near(density - self._anchor):
            return current or self(density)
        return super().move_to(density, current)
