"""Orbitals over the orthonormal functions, and filling them with electrons.

The first axis of each array is the *channel*: the spin, and in a crystal each spin's k-points.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, xlogy

from integrals.arrays import Floats, adjoint


@dataclass(frozen=True)
class Orbitals:
    """Orbitals as columns, with their energies and occupations, and the weight of each channel.

    The energies are all zero if the orbitals do not come from a Fock matrix.
    """

    energies: Floats
    vectors: Floats
    occupations: Floats
    weights: Floats

    @property
    def density(self) -> Floats:
        """Their density matrix over the orthonormal functions."""
        return self.factor @ adjoint(self.factor)

    @cached_property
    def factor(self) -> Floats:
        """The occupied orbitals, scaled by the roots of their occupations."""
        count = int(np.flatnonzero(self.occupations.any(axis=0)).max()) + 1
        return self.vectors[..., :count] * np.sqrt(self.occupations[:, None, :count])

    @property
    def root_weights(self) -> Floats:
        """The factor on each channel's matrix that makes a plain norm the norm per cell."""
        return np.sqrt(self.weights)[:, None, None]

    def occupied(self) -> Orbitals:
        """A copy without the empty orbitals."""
        kept = slice(self.factor.shape[-1])
        arrays = (
            array[..., kept].copy() for array in (self.energies, self.vectors, self.occupations)
        )
        return Orbitals(*arrays, weights=self.weights)  # type: ignore[misc]

    def distance(self, other: Orbitals) -> float:
        """The norm of the difference of the two density matrices."""
        a, b = self.factor, other.factor
        aa, bb, ab = (
            np.linalg.norm(self.root_weights * (adjoint(left) @ right)) ** 2
            for left, right in ((a, a), (b, b), (a, b))
        )
        return float(np.sqrt(max(aa + bb - 2 * ab, 0.0)))

    def gradient(self, fock: Floats) -> Floats:
        """FD - DF, the derivative of the energy by a rotation of the orbitals."""
        product = (self.root_weights * self.factor) @ (adjoint(self.factor) @ fock)
        return adjoint(product) - product

    def canonical(self, fock: Floats) -> Orbitals:
        """The same density, with `fock` diagonal among orbitals of equal occupation."""
        vectors, energies = self.vectors.copy(), np.empty_like(self.energies)
        for channel, occupations in enumerate(self.occupations):
            for value in np.unique(occupations):
                alike = occupations == value
                columns = vectors[channel][:, alike]
                block = adjoint(columns) @ fock[channel] @ columns
                energies[channel, alike], rotation = np.linalg.eigh(block)
                vectors[channel][:, alike] = columns @ rotation
        return replace(self, energies=energies, vectors=vectors)


@dataclass(frozen=True, eq=False)
class Filling:
    """Puts `electrons` of each spin into the lowest orbitals, or smears them with width kT.

    Attributes:
        kpoint_weights: they add up to 1.
        free_moment: with smearing, both spins share one Fermi level.
    """

    electrons: tuple[int, ...]
    smearing: float = 0.0
    kpoint_weights: Floats = field(default_factory=lambda: np.ones(1))
    free_moment: bool = False

    @property
    def capacity(self) -> int:
        """The electrons that one orbital holds."""
        return 2 // len(self.electrons)

    def __call__(self, fock: Floats) -> Orbitals:
        energies, vectors = np.linalg.eigh(fock)
        weights = np.tile(self.kpoint_weights, len(self.electrons))
        occupations = np.empty_like(energies)
        for channels, count in self._reservoirs():
            shares = self._shares(energies[channels], weights[channels], count / self.capacity)
            occupations[channels] = self.capacity * shares
        return Orbitals(energies, vectors, occupations, weights)

    def entropy_term(self, orbitals: Orbitals) -> dict[str, float]:
        """-TS, which turns the energy into the free energy that smearing minimises."""
        if not self.smearing:
            return {}
        shares = orbitals.occupations / self.capacity
        entropy = -np.sum(
            orbitals.weights @ (xlogy(shares, shares) + xlogy(1 - shares, 1 - shares))
        )
        return {"smearing_entropy": float(-self.smearing * self.capacity * entropy)}

    def error(self, orbitals: Orbitals, fock: Floats) -> Floats:
        """A matrix that vanishes at self-consistency, with the norm of PySCF's `|g|`.

        It is the commutator of density and Fock matrix. That is blind to the occupations, so with
        smearing a symmetric part is added: how far the orbital energies are from those filled.
        """
        error = orbitals.gradient(fock)
        error *= -np.sqrt(0.5)
        if self.smearing:
            vectors, shares = orbitals.vectors, orbitals.occupations / self.capacity
            lag = np.sum(vectors.conj() * (fock @ vectors), axis=1).real - orbitals.energies
            slopes = orbitals.weights[:, None] * shares * (1 - shares)
            for channels, _ in self._reservoirs():  # the Fermi level takes up a common shift
                mean = np.sum(slopes[channels] * lag[channels]) / (slopes[channels].sum() + 1e-300)
                lag[channels] -= mean
            error += (vectors * (np.sqrt(slopes) * lag)[:, None]) @ adjoint(vectors)
        return error

    def _reservoirs(self) -> list[tuple[slice, int]]:
        """The channels that share a Fermi level, and their electrons."""
        if self.free_moment and self.smearing:
            return [(slice(None), sum(self.electrons))]
        size = len(self.kpoint_weights)
        return [(slice(i * size, (i + 1) * size), n) for i, n in enumerate(self.electrons)]

    def _shares(self, levels: Floats, weights: Floats, count: float) -> Floats:
        if not self.smearing or count in (0, round(weights.sum()) * levels.shape[1]):
            return (np.arange(levels.shape[1]) < count).astype(float)
        from scipy.optimize import brentq

        def fermi(level: float) -> Floats:
            return expit((level - levels) / self.smearing)

        ends = levels.min() - 50 * self.smearing, levels.max() + 50 * self.smearing
        level = brentq(
            lambda mu: np.sum(weights @ fermi(mu)) - count, *ends, xtol=1e-15, maxiter=500
        )
        return np.where(fermi(level) > 1e-15, fermi(level), 0.0)
