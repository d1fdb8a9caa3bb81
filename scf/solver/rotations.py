"""Rotations of the orbitals, which mix occupied with empty ones and keep the occupations.

A rotation is exp(K) for an anti-Hermitian K of shape (channel, n, n) over the orthonormal
functions. The gradient of the energy by K is the commutator FD - DF, `Orbitals.gradient`.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.linalg import expm

from integrals.arrays import Floats, adjoint
from scf.solver.orbitals import Orbitals

_SMALLEST_GAP = 0.05  # hartree: below this, a gap says little about the curvature


def rotated(orbitals: Orbitals, generator: Floats) -> Orbitals:
    """The filled orbitals after the rotation exp(generator)."""
    return dataclasses.replace(
        orbitals, vectors=expm(generator / orbitals.root_weights) @ orbitals.filled
    )


def inner(first: Floats, second: Floats) -> float:
    """The scalar product of two rotations or gradients."""
    return float(np.vdot(first, second).real)


class Tangent:
    """The rotations that change the density of `orbitals`, with their curvature by the gaps."""

    def __init__(self, orbitals: Orbitals, fock: Floats) -> None:
        canonical = orbitals.canonical(fock.copy())
        levels, occupations = canonical.energies, canonical.occupations
        moved = occupations[:, None] - occupations[..., None]
        gaps = np.sign(moved) * (levels[..., None] - levels[:, None])
        self._vectors, self._mixes = canonical.vectors, moved != 0
        self._inverse = self._mixes / (occupations.max() * np.maximum(gaps, _SMALLEST_GAP))

    def project(self, matrix: Floats) -> Floats:
        """The part of an anti-Hermitian matrix that mixes occupied with empty orbitals."""
        return self._generator(self._mixes * self._over_orbitals(matrix))

    def precondition(self, gradient: Floats) -> Floats:
        """The gradient over the estimated curvature, which is minus a Newton step."""
        return self._generator(self._inverse * self._over_orbitals(gradient))

    def _over_orbitals(self, matrix: Floats) -> Floats:
        return adjoint(self._vectors) @ matrix @ self._vectors

    def _generator(self, angles: Floats) -> Floats:
        """From an upper triangle over the orbitals, so that no rounding spoils the antisymmetry."""
        half = self._vectors @ np.triu(angles) @ adjoint(self._vectors)
        return half - adjoint(half)
