"""The orthonormal functions that span the basis."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE


class OrbitalSpace:
    """Canonical orthogonalisation, from the eigenvalues and eigenvectors of the overlap.

    Eigenvectors with an eigenvalue below `linear_dependence` are left out.
    """

    def __init__(self, eigenvalues: Floats, eigenvectors: Floats, linear_dependence: float) -> None:
        kept = slice(np.searchsorted(eigenvalues, linear_dependence, side="right"), None)
        self._vectors = eigenvectors[:, kept]  # shared with the damping
        self._scales = eigenvalues[kept] ** -0.5
        self.size = len(self._scales)

    def operator(self, matrix: Floats) -> Floats:
        """The symmetric matrix of an operator over the orthonormal functions."""
        return _scaled(ALONE.transform(matrix, self._vectors), self._scales)

    def coefficients(self, orbitals: Floats) -> Floats:
        """Columns over the orthonormal functions, as columns over the basis."""
        return self._vectors @ (self._scales[:, None] * orbitals)

    def density_of(self, occupied: Floats) -> Floats:
        """The density matrix over the basis, from orbitals scaled by the roots of their filling."""
        factor = self.coefficients(occupied)
        return factor @ factor.mT

    def over_basis(self, density: Floats) -> Floats:
        """Any density matrix over the basis, from one over the orthonormal functions."""
        return ALONE.transform(_scaled(density.copy(), self._scales), self._vectors.T)

    def orthonormal_density(self, matrix: Floats) -> Floats:
        """The inverse of `over_basis`."""
        return _scaled(ALONE.transform(matrix, self._vectors), 1 / self._scales)


def _scaled(matrix: Floats, scales: Floats) -> Floats:
    matrix *= scales
    matrix *= scales[:, None]
    return matrix
