"""Orbitals over the orthonormal functions, and filling them with electrons.

The first axis of each array is the *channel*: the spin, and in a crystal each spin's k-points.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, xlogy

from integrals.arrays import Floats, adjoint, in_single
from integrals.machinery.dense import diagonalise, subtract_symmetric


@dataclass(frozen=True)
class Orbitals:
    """Orbitals as columns, with their energies and occupations, and the weight of each channel.

    The energies are all zero if the orbitals do not come from a Fock matrix. `vectors` may lack
    the empty orbitals, and those of a guess may be in single precision.
    """

    energies: Floats
    vectors: Floats
    occupations: Floats
    weights: Floats

    @cached_property
    def filled(self) -> Floats:
        """The occupied orbitals in double precision. A channel with fewer has zeros in the rest."""
        count = int(np.flatnonzero(self.occupations.any(axis=0)).max()) + 1
        is_filled = self.occupations[:, None, :count] > 0
        if self.vectors.shape[-1] == count and is_filled.all() and not self._is_rough:
            return self.vectors
        filled = self.vectors[..., :count] * is_filled.astype(float)
        return orthonormalised(filled) if self._is_rough else filled

    @property
    def _is_rough(self) -> bool:
        return self.vectors.real.dtype == np.float32

    @property
    def electrons(self) -> Floats:
        """The occupations of `filled`, as a row for each channel."""
        return self.occupations[:, None, : self.filled.shape[-1]]

    @property
    def factor(self) -> Floats:
        """The occupied orbitals, scaled by the roots of their occupations."""
        return self.filled * np.sqrt(self.electrons)

    @property
    def density(self) -> Floats:
        """Their density matrix over the orthonormal functions."""
        return (factor := self.factor) @ adjoint(factor)

    @property
    def root_weights(self) -> Floats:
        """The factor on each channel's matrix that makes a plain norm the norm per cell."""
        return np.sqrt(self.weights)[:, None, None]

    @property
    def is_diagonalised(self) -> bool:
        """Whether these are all the eigenvectors of some Fock matrix, with their energies."""
        return self.vectors.shape[-1] == self.energies.shape[-1] and bool(self.energies.any())

    def occupied(self) -> Orbitals:
        """The same without the empty orbitals' vectors."""
        return replace(self, vectors=self.filled)

    def distance(self, other: Orbitals) -> float:
        """The norm of the difference of the two density matrices."""
        return float(np.sqrt(max(self._square + other._square - 2 * self._product(other), 0.0)))

    @cached_property
    def _square(self) -> float:
        return self._product(self)

    def _product(self, other: Orbitals) -> float:
        """The trace of the product of the two density matrices."""
        shared = abs(adjoint(self.filled) @ other.filled) ** 2
        return float(self.weights @ (self.electrons @ shared @ other.electrons.mT).ravel())

    def gradient(self, fock: Floats) -> Floats:
        """FD - DF, the derivative of the energy by a rotation of the orbitals."""
        product = (self.root_weights * self.factor) @ (adjoint(self.factor) @ fock)
        return adjoint(product) - product

    def canonical(self, fock: Floats, rough: bool = False) -> Orbitals:
        """The same density, with `fock` diagonal among orbitals of equal occupation.

        That overwrites `fock`. The empty orbitals are the eigenvectors of F once the filled ones
        are cut off from them, and sunk below all other levels. `rough` ones are found in single
        precision.
        """
        filled = self.filled
        images = adjoint(filled) @ fock
        among = images @ filled
        depth = (1 + np.linalg.norm(fock)) * np.eye(among.shape[-1])
        images -= 0.5 * (among - depth) @ adjoint(filled)
        sunk = subtract_symmetric(fock, filled, images)
        energies, vectors = diagonalise(in_single(sunk) if rough else sunk)
        vectors = vectors.astype(sunk.dtype, copy=False)
        for channel, occupations in enumerate(self.occupations):
            for value in np.unique(occupations[occupations > 0]):
                alike = np.flatnonzero(occupations == value)
                energies[channel, alike], turn = np.linalg.eigh(among[channel][alike][:, alike])
                vectors[channel][:, alike] = filled[channel][:, alike] @ turn
        return replace(self, energies=energies, vectors=vectors)


def orthonormalised(vectors: Floats) -> Floats:
    """Nearly orthonormal columns made exactly so, by Cholesky's method. Zero columns stay zero."""
    overlap = adjoint(vectors) @ vectors
    lengths = np.einsum("...ii->...i", overlap)
    lengths += lengths == 0
    return vectors @ adjoint(np.linalg.inv(np.linalg.cholesky(overlap)))


@dataclass(frozen=True, eq=False)
class Filling:
    """Puts `electrons` of each spin into the lowest orbitals, or smears them with width kT.

    Attributes:
        kpoint_weights: they add up to 1.
        free_moment: with smearing, both spins share one Fermi level.
        eigensolver: gives the eigenvalues and eigenvectors of all channels.
    """

    electrons: tuple[int, ...]
    smearing: float = 0.0
    kpoint_weights: Floats = field(default_factory=lambda: np.ones(1))
    free_moment: bool = False
    eigensolver: Callable[[Floats], tuple[Floats, Floats]] = diagonalise

    @property
    def capacity(self) -> int:
        """The electrons that one orbital holds."""
        return 2 // len(self.electrons)

    def __call__(self, fock: Floats) -> Orbitals:
        """The filled eigenvectors of `fock`, which they overwrite."""
        energies, vectors = self.eigensolver(fock)
        return Orbitals(energies, vectors, self.occupations(energies), self._weights)

    def occupations(self, energies: Floats) -> Floats:
        """Those of these levels, by channel."""
        occupations, weights = np.empty_like(energies), self._weights
        for channels, count in self._reservoirs():
            shares = self._shares(energies[channels], weights[channels], count / self.capacity)
            occupations[channels] = self.capacity * shares
        return occupations

    @property
    def _weights(self) -> Floats:
        return np.tile(self.kpoint_weights, len(self.electrons))

    def entropy_term(self, orbitals: Orbitals) -> dict[str, float]:
        """-TS, which turns the energy into the free energy that smearing minimises."""
        if not self.smearing:
            return {}
        return {"smearing_entropy": -self.smearing * self.entropy(orbitals.occupations)}

    def entropy(self, occupations: Floats) -> float:
        """S of Fermi and Dirac, in units of k."""
        shares = occupations / self.capacity
        terms = xlogy(shares, shares) + xlogy(1 - shares, 1 - shares)
        return -self.capacity * float(np.sum(self._weights @ terms))

    def at_fermi_level(self, orbitals: Orbitals, least_width: float = 0.0) -> Floats:
        """Columns like a `factor`, of the derivative of the density by the Fermi level."""
        wider = replace(self, smearing=max(self.smearing, least_width))
        shares = wider.occupations(orbitals.energies) / self.capacity
        slopes = self.capacity / wider.smearing * shares * (1 - shares)
        near = (slopes >= 1e-6 * slopes.max()).any(axis=0)
        return orbitals.vectors[..., near] * np.sqrt(slopes[:, None, near])

    def error(self, orbitals: Orbitals, images: Floats) -> Floats:
        """Columns that vanish at self-consistency, with the norm of PySCF's `|g|`.

        `images` are F times `factor`, and the error is their part among the empty ones.
        With smearing it has two parts among the filled ones too: the commutator of density and
        Fock matrix, and how far the orbital energies are from those that set the occupations.
        """
        filled, electrons = orbitals.filled, orbitals.electrons
        among = adjoint(filled) @ images
        error = images - filled @ among
        error *= orbitals.root_weights * np.sqrt(electrons)
        if self.smearing:
            among /= np.sqrt(electrons + (electrons == 0))
            shares = electrons[:, 0] / self.capacity
            lag = np.einsum("...ii->...i", among).real - orbitals.energies[:, : shares.shape[-1]]
            slopes = orbitals.weights[:, None] * shares * (1 - shares)
            for channels, _ in self._reservoirs():  # the Fermi level takes up a common shift
                mean = np.sum(slopes[channels] * lag[channels]) / (slopes[channels].sum() + 1e-300)
                lag[channels] -= mean
            among *= np.sqrt(0.5) * orbitals.root_weights * (electrons - electrons.mT)
            np.einsum("...ii->...i", among)[:] = -np.sqrt(slopes) * lag
            error += filled @ among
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
