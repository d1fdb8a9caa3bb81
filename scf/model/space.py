"""The orthonormal functions that span the basis."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks

LINEAR_DEPENDENCE = 1e-8
"""Eigenvectors of the overlap with smaller eigenvalues are left out of the orbital space."""


class OrbitalSpace:
    """Canonical orthogonalisation, from the eigenvalues and eigenvectors of the overlap."""

    def __init__(self, eigenvalues: Floats, eigenvectors: Floats, ranks: Ranks) -> None:
        kept = eigenvalues > LINEAR_DEPENDENCE
        self.functions = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
        self._eigenvalues, self._ranks = eigenvalues[kept], ranks

    def operator(self, matrix: Floats) -> Floats:
        """The matrix of an operator over the orthonormal functions."""
        return self._ranks.transform(matrix, self.functions)

    def density_of(self, occupied: Floats) -> Floats:
        """The density matrix over the basis, from orbitals scaled by the roots of their filling."""
        factor = self.functions @ occupied
        return factor @ factor.mT

    def orthonormal_density(self, matrix: Floats) -> Floats:
        """A density matrix over the orthonormal functions."""
        return self.operator(matrix) * np.outer(self._eigenvalues, self._eigenvalues)
