"""The orthonormal functions that span the basis. Here the solver's k-points meet real blocks."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats, adjoint
from integrals.machinery.dense import product
from integrals.machinery.ranks import ALONE
from integrals.periodic import KPoints

UNUSED_LEVEL = 1e3
"""In hartree: the energy of an orbital that only fills the place of a dependent function."""


class OrbitalSpace:
    """Canonical orthogonalisation, from the eigenvalues and eigenvectors of the overlap at each k.

    Eigenvectors with an eigenvalue below `linear_dependence` are left out. A k-point that loses
    more of them than another has zeros in their place. Matrices over the basis are (spin, n, N·n),
    and those over the orthonormal functions (channel, size, size).
    """

    def __init__(
        self, kpoints: KPoints, eigenvalues: Floats, eigenvectors: Floats, linear_dependence: float
    ) -> None:
        kept = slice(np.sum(eigenvalues <= linear_dependence, axis=-1).min(), None)
        self.kpoints, self._vectors = kpoints, eigenvectors[..., kept]  # may be the damping's
        values = eigenvalues[..., kept]
        self._roots = np.sqrt(values.clip(0)) * (used := values > linear_dependence)
        self._scales = np.divide(1, self._roots, out=np.zeros(values.shape), where=used)
        self.size, self.fewest = values.shape[-1], int(used.sum(axis=-1).min())

    def operator(self, matrix: Floats) -> Floats:
        """The matrix of an operator over the orthonormal functions."""
        return self._transformed(matrix, self._scales)

    def fock(self, matrix: Floats) -> Floats:
        """The same, with the unused places so high that no electron goes there."""
        fock = self.operator(matrix)
        if self.fewest < self.size:
            np.einsum("...ii->...i", self._by_spin(fock))[:] += UNUSED_LEVEL * (self._scales == 0)
        return fock

    def images(self, matrix: Floats, coefficients: Floats) -> Floats:
        """`operator(matrix)` times the columns with these `coefficients`, without forming it."""
        images = product(adjoint(self._vectors), product(self.kpoints.to_k(matrix), coefficients))
        images *= self._scales[..., None]
        return images.reshape(-1, *images.shape[-2:])

    def coefficients(self, orbitals: Floats) -> Floats:
        """Columns over the orthonormal functions, as (spin, k, n, column), without k at Γ alone."""
        return product(self._vectors, self._scales[..., None] * self._by_spin(orbitals))

    def lowdin(self, orbitals: Floats) -> Floats:
        """The same over Löwdin's functions, for orbitals that have an axis for any k-points."""
        return self._vectors @ orbitals

    def overlaps(self, orbitals: Floats) -> Floats:
        """S times their `coefficients`."""
        return product(self._vectors, self._roots[..., None] * self._by_spin(orbitals))

    def density_of(self, occupied: Floats) -> Floats:
        """The density matrix over the basis, from orbitals scaled by the roots of their filling."""
        return self.outer(self.coefficients(occupied))

    def outer(self, coefficients: Floats) -> Floats:
        """The same from their `coefficients`."""
        if coefficients.dtype == complex:
            return self.kpoints.from_k(product(coefficients, adjoint(coefficients)))
        return self.kpoints.from_k(
            coefficients @ coefficients.mT
        )  # exactly symmetric, for half the work

    def over_basis(self, density: Floats) -> Floats:
        """Any density matrix over the basis, from one over the orthonormal functions."""
        scaled = _scaled(self._by_spin(density).copy(), self._scales)
        return self.kpoints.from_k(_congruent(scaled, adjoint(self._vectors)))

    def orthonormal_density(self, matrix: Floats) -> Floats:
        """The inverse of `over_basis`."""
        return self._transformed(matrix, self._roots)

    def _transformed(self, matrix: Floats, scales: Floats) -> Floats:
        at_k = _scaled(_congruent(self.kpoints.to_k(matrix), self._vectors), scales)
        return at_k.reshape(-1, self.size, self.size)

    def _by_spin(self, channels: Floats) -> Floats:
        return channels.reshape(-1, *self._scales.shape[:-1], *channels.shape[1:])


def _congruent(matrix: Floats, vectors: Floats) -> Floats:
    if vectors.ndim == 2:
        return ALONE.transform(matrix, vectors)  # computes one triangle
    return product(product(adjoint(vectors), matrix), vectors)


def _scaled(matrix: Floats, scales: Floats) -> Floats:
    matrix *= scales[..., None, :]
    matrix *= scales[..., None]
    return matrix
