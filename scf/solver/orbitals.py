"""Orbitals over the orthonormal functions, and filling them with electrons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, xlogy

from integrals.arrays import Floats


@dataclass(frozen=True)
class Orbitals:
    """Orbitals over the orthonormal functions, as columns, with energies and occupations.

    The energies are all zero if the orbitals do not come from a Fock matrix.
    """

    energies: Floats
    vectors: Floats
    occupations: Floats

    @property
    def density(self) -> Floats:
        """Their density matrix over the orthonormal functions."""
        return self.factor @ self.factor.mT

    @cached_property
    def factor(self) -> Floats:
        """The occupied orbitals, scaled by the roots of their occupations."""
        count = int(np.flatnonzero(self.occupations.any(axis=0)).max()) + 1
        return self.vectors[..., :count] * np.sqrt(self.occupations[:, None, :count])

    def gradient(self, fock: Floats) -> Floats:
        """FD - DF, the derivative of the energy by a rotation of the orbitals."""
        product = self.factor @ (self.factor.mT @ fock)
        return product.mT - product

    def canonical(self, fock: Floats) -> Orbitals:
        """The same density, with `fock` diagonal among orbitals of equal occupation."""
        vectors, energies = self.vectors.copy(), np.empty_like(self.energies)
        for spin, occupations in enumerate(self.occupations):
            for value in np.unique(occupations):
                alike = occupations == value
                own = vectors[spin][:, alike]
                energies[spin, alike], rotation = np.linalg.eigh(own.T @ fock[spin] @ own)
                vectors[spin][:, alike] = own @ rotation
        return Orbitals(energies, vectors, self.occupations)


@dataclass(frozen=True)
class Filling:
    """Puts `electrons` of each spin into the lowest orbitals, or smears them with width kT."""

    electrons: tuple[int, ...]
    smearing: float = 0.0

    @property
    def capacity(self) -> int:
        """The electrons that one orbital holds."""
        return 2 // len(self.electrons)

    def __call__(self, fock: Floats) -> Orbitals:
        energies, vectors = np.linalg.eigh(fock)
        shares = [
            self._shares(levels, count // self.capacity)
            for levels, count in zip(energies, self.electrons, strict=True)
        ]
        return Orbitals(energies, vectors, self.capacity * np.array(shares))

    def entropy_term(self, orbitals: Orbitals) -> dict[str, float]:
        """-TS, which turns the energy into the free energy that smearing minimises."""
        if not self.smearing:
            return {}
        shares = orbitals.occupations / self.capacity
        entropy = -np.sum(xlogy(shares, shares) + xlogy(1 - shares, 1 - shares))
        return {"smearing_entropy": float(-self.smearing * self.capacity * entropy)}

    def error(self, orbitals: Orbitals, fock: Floats) -> Floats:
        """A matrix that vanishes at self-consistency, with the norm of PySCF's `|g|`.

        It is the commutator of density and Fock matrix. That is blind to the occupations, so with
        smearing a symmetric part is added: how far the orbital energies are from those filled.
        """
        error = orbitals.gradient(fock)
        error *= -np.sqrt(0.5)
        if self.smearing:
            shares = orbitals.occupations / self.capacity
            lag = np.sum(orbitals.vectors * (fock @ orbitals.vectors), axis=1) - orbitals.energies
            weights = np.sqrt(shares * (1 - shares))
            lag -= np.sum(weights**2 * lag, axis=1, keepdims=True) / (
                np.sum(weights**2, axis=1, keepdims=True) + 1e-300
            )
            error += (orbitals.vectors * (weights * lag)[:, None]) @ orbitals.vectors.mT
        return error

    def change_of_error(self, orbitals: Orbitals, change: Floats) -> Floats:
        """What a change of the Fock matrix adds to `error`."""
        return self.error(replace(orbitals, energies=np.zeros_like(orbitals.energies)), change)

    def _shares(self, levels: Floats, count: int) -> Floats:
        if not self.smearing or count in (0, len(levels)):
            return (np.arange(len(levels)) < count).astype(float)
        from scipy.optimize import brentq

        def fermi(level: float) -> Floats:
            return expit((level - levels) / self.smearing)

        ends = levels[0] - 50 * self.smearing, levels[-1] + 50 * self.smearing
        shares = fermi(brentq(lambda level: fermi(level).sum() - count, *ends, xtol=1e-15))
        return np.where(shares > 1e-15, shares, 0.0)
