"""What all energy terms share.

A density matrix has the shape (spin, n, n). One spin means a closed shell and holds all electrons.
In a crystal it is (spin, n, N·n), and a gradient ends with the virial; see `integrals.periodic`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from integrals.arrays import Floats
from scf.terms.accelerator import OFF, Accelerator
from scf.terms.kernel import Changes, kernel_of


@dataclass(frozen=True)
class Contribution:
    """Energies by name, and their derivative by the density matrix, for all spins or each."""

    energies: dict[str, float]
    matrix: Floats

    @property
    def energy(self) -> float:
        """The sum of the energies."""
        return sum(self.energies.values())

    def less(self, other: Contribution) -> Contribution:
        """The difference."""
        ours, theirs = self.energies, other.energies
        energies = {name: ours.get(name, 0.0) - theirs.get(name, 0.0) for name in ours | theirs}
        return Contribution(energies, np.subtract(self.matrix, other.matrix, dtype=float))


def combined(parts: Iterable[Contribution], onto: Contribution | None = None) -> Contribution:
    """The sum of contributions. `onto` is one more, whose matrix may be overwritten."""
    energies, matrix = (dict(onto.energies), onto.matrix) if onto else ({}, np.zeros(()))
    for part in parts:
        if np.broadcast_shapes(matrix.shape, np.shape(part.matrix)) == matrix.shape:
            matrix += part.matrix
        else:
            matrix = matrix + part.matrix
        for name, energy in part.energies.items():
            energies[name] = energies.get(name, 0.0) + float(energy)
        del part  # before the next is computed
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
    """A part of the energy at one geometry. Its methods depend on their arguments alone.

    It may also have `kernel(density, changes)`; see `scf.terms.kernel`.
    """

    def __call__(self, density: Floats) -> Contribution:
        """The energy and its matrix."""

    def gradient(self, density: Floats) -> Floats:
        """The (n_atoms, 3) derivative of the energy by the nuclei, at a fixed density matrix."""


class CostlyTerm(Protocol):
    """A term that an `Accelerator` makes faster."""

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        """The energy and its matrix."""

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """As for any term."""


class Sum:
    """Several costly terms as one."""

    def __init__(self, terms: Sequence[CostlyTerm]) -> None:
        self._terms = terms

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        return combined(term(density, accelerator) for term in self._terms)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The sum of theirs."""
        return np.sum([term.gradient(density, accelerator) for term in self._terms], axis=0)

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """The sum of theirs."""
        return kernel_of(self._terms, density, changes)


class Approximated(NamedTuple):
    """A costly term, and a cheap one that stands in for it between anchors.

    Within `radius` of its anchor, the cheap term with its `Offset` is as good as the fine one.
    """

    fine: CostlyTerm
    cheap: Callable[[Floats, Accelerator], Contribution]
    radius: float = 0.0


class Offset(NamedTuple):
    """A fine term less a cheap one, to first order about the density matrix R, the anchor:

    (E_fine - E_cheap)[R] + tr((F_fine - F_cheap)[R] (D - R))
    """

    at_anchor: Contribution
    anchor: Floats

    def __call__(self, density: Floats) -> Contribution:
        energies, matrix = dict(self.at_anchor.energies), self.at_anchor.matrix
        if energies:
            wide = np.broadcast_to(matrix, np.shape(density))
            here, there = (np.einsum("...ij,...ij", wide, one) for one in (density, self.anchor))
            energies[next(iter(energies))] += np.sum(here - there)
        return Contribution(energies, matrix)


NO_OFFSET = Offset(combined([]), np.zeros(()))
