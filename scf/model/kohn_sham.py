"""The Kohn-Sham energy as a sum of terms."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.dense import diagonalise
from integrals.point_potentials import CoulombOperator
from scf.errors import InputError
from scf.model.system import System
from scf.terms.accelerator import OFF, Accelerator
from scf.terms.kernel import Changes, kernel_of
from scf.terms.term import Approximated, Contribution, Term, combined

NO_EXCHANGE = CoulombOperator(0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class KohnSham:
    """The energy of one geometry, as a function of the density matrix of shape (spin, n, n).

    Attributes:
        terms: those that cost little.
        approximated: by name, the costly ones with their cheap stand-ins.
        electrons: those of each spin, or all in one number for a closed shell.
        accelerator: is handed to the costly terms. It changes no value beyond the tolerance.
        exchange: the operator of its exact exchange, for estimates.
        mol: the molecule and its basis, as a PySCF `Mole`. States of one system differ in its spin.
    """

    system: System
    terms: Sequence[Term]
    approximated: Mapping[str, Approximated]
    electrons: tuple[int, ...]
    accelerator: Accelerator = OFF
    exchange: CoulombOperator = NO_EXCHANGE
    mol: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mol", self.mol or self.system.mol)

    def atomic_density(self) -> Floats:
        """The density matrix of neutral spherical atoms, from which an SCF can start."""
        spins = len(self.electrons)
        return self.system.supercell.in_one_cell(
            np.array([self.system.atoms.density / spins] * spins)
        )

    def __call__(self, density: Floats) -> Contribution:
        """The energy by parts, and the Fock matrix."""
        n, cells = self.system.basis.size, self.system.supercell.size
        if np.shape(density) != (shape := (len(self.electrons), n, cells * n)):
            raise InputError(f"expected density matrices of shape {shape}, not {np.shape(density)}")
        fine = (self._fine(name, density) for name in self.approximated)
        return combined(itertools.chain((term(density) for term in self.terms), fine))

    def cheap(self, density: Floats) -> Contribution:
        """The same with the stand-ins."""
        with self.system.stage("cheap builds"):
            cheap = (self._cheap(name, density) for name in self.approximated)
            return combined(itertools.chain((term(density) for term in self.terms), cheap))

    def fine_less_cheap(self, name: str, density: Floats) -> Contribution:
        """The error of one stand-in, with its sign reversed."""
        return self._fine(name, density).less(self._cheap(name, density))

    def gradient(self, density: Floats) -> Floats:
        """The derivative of the energy by the nuclei, at a fixed density matrix."""
        parts = [term.gradient(density) for term in self.terms]
        parts += [
            pair.fine.gradient(density, self.accelerator) for pair in self.approximated.values()
        ]
        return self.system.symmetric(np.sum(parts, axis=0))

    def kernel(self, density: Floats, changes: Changes, fine: bool = True) -> Floats:
        """The changes of the Fock matrix, with the fine terms or else with their stand-ins."""
        costly = [pair.fine if fine else pair.cheap for pair in self.approximated.values()]
        with self.system.stage("fine kernels" if fine else "cheap kernels"):
            return kernel_of([*self.terms, *costly], density, changes)

    def diagonalised(self, matrices: Floats) -> tuple[Floats, Floats]:
        """Their eigenvalues and eigenvectors. The ranks share the k-points."""
        found = self.system.ranks.map(
            lambda own: list(zip(*diagonalise(matrices[own]), strict=True)), range(len(matrices))
        )
        return np.array([values for values, _ in found]), np.array(
            [vectors for _, vectors in found]
        )

    def waves_of(self, density: Floats) -> Floats:
        """The `long_waves` of a crystal's density, or of a change of it."""
        return self.system.long_waves.of_density(density)

    def matrix_of(self, potential: Floats) -> Floats:
        """That of a potential which is given by these waves."""
        return self.system.long_waves.matrix(potential)

    def _fine(self, name: str, density: Floats) -> Contribution:
        with self.system.stage("fine builds"):
            return self.approximated[name].fine(density, self.accelerator)

    def _cheap(self, name: str, density: Floats) -> Contribution:
        term, accelerator = self.approximated[name].cheap, self.accelerator
        return accelerator.reuse(("cheap", term), density, lambda _: term(density, accelerator))
