"""What all energy terms share.

A density matrix has the shape (spin, n, n). One spin means a closed shell and holds all electrons.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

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
        return _NOTHING.less(self)

    def less(self, other: Contribution) -> Contribution:
        """The difference."""
        names = self.energies | other.energies
        energies = {n: self.energies.get(n, 0.0) - other.energies.get(n, 0.0) for n in names}
        return Contribution(energies, self.matrix - other.matrix)


_NOTHING = Contribution({}, np.zeros(()))


def combined(parts: Iterable[Contribution]) -> Contribution:
    """The sum of contributions."""
    energies: dict[str, float] = {}
    matrix = np.zeros(())
    for part in parts:
        if np.broadcast_shapes(matrix.shape, np.shape(part.matrix)) == matrix.shape:
            matrix += part.matrix
        else:
            matrix = matrix + part.matrix
        for name, energy in part.energies.items():
            energies[name] = energies.get(name, 0.0) + float(energy)
    return Contribution(energies, matrix)


def total_of(density: Floats) -> Floats:
    """The density matrix of all electrons. For a closed shell it is no copy."""
    return density[0] if len(density) == 1 else density.sum(axis=0)


class FixedMatrix:
    """The matrix of a term that is linear in the density, held sparse if it is mostly zero."""

    def __init__(self, matrix: Floats) -> None:
        is_sparse = np.count_nonzero(matrix) < matrix.size / 4
        self._stored = sparse.csr_array(matrix) if is_sparse else matrix

    def __call__(self, name: str, density: Floats, constant: float = 0.0) -> Contribution:
        """tr(D · matrix) + constant, under this name."""
        stored = self._stored
        matrix = stored if isinstance(stored, np.ndarray) else stored.toarray()
        return Contribution({name: float(np.vdot(total_of(density), matrix)) + constant}, matrix)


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


class Offset(NamedTuple):
    """Fine less cheap, to first order about the density matrix `anchor`."""

    at_anchor: Contribution
    anchor: Floats

    def __call__(self, density: Floats) -> Contribution:
        energies, matrix = dict(self.at_anchor.energies), self.at_anchor.matrix
        if energies:
            energies[next(iter(energies))] += np.sum(matrix * (density - self.anchor))
        return Contribution(energies, matrix)


_NO_OFFSET = Offset(_NOTHING, np.zeros(()))


class Anchored:
    """A cheap term, corrected to first order so that it meets a fine one at the anchor R:

        E[D] = cheap[D] + (fine - cheap)[R] + tr((F_fine - F_cheap)[R] (D - R))

    Minimising and moving the anchor to the minimum, in turn, ends at the minimum of the fine term.

    Attributes:
        offset: the last two parts. Before the first move it may be set to any estimate.
    """

    def __init__(self, fine: Term, cheap: Term) -> None:
        self.fine, self._cheap, self.offset = fine, cheap, _NO_OFFSET

    def move_to(self, density: Floats, current: Contribution | None = None) -> Contribution:
        """Anchor at `density`, and return what that adds to this term's value there.

        `current` is that value before the move, if the caller has it.
        """
        if self.is_abandoned and current is not None:
            return _NOTHING
        current = current or self(density)
        change = self.fine(density).less(current)
        self.offset = Offset(combined([self.offset(density), change]), density)
        return change

    @property
    def is_abandoned(self) -> bool:
        """Whether the cheap term has been given up."""
        return self._cheap is self.fine

    def abandon_cheap(self) -> None:
        """Use the fine term everywhere from now on."""
        self._cheap, self.offset = self.fine, _NO_OFFSET

    def __call__(self, density: Floats) -> Contribution:
        return combined([self._cheap(density), self.offset(density)])

    def gradient(self, density: Floats) -> Floats:
        """That of the fine term."""
        return self.fine.gradient(density)


class SeldomAnchored(Anchored):
    """For a cheap term that follows the fine one closely: its anchor stays while it is near.

    `is_near` says of a change of the density matrix whether the cheap term can be trusted with it.
    """

    def __init__(self, fine: Term, cheap: Term, is_near: Callable[[Floats], bool]) -> None:
        super().__init__(fine, cheap)
        self._is_near, self._has_moved = is_near, False

    def move_to(self, density: Floats, current: Contribution | None = None) -> Contribution:
        if self._has_moved and self._is_near(density - self.offset.anchor):
            return _NOTHING
        self._has_moved = True
        return super().move_to(density, current)
