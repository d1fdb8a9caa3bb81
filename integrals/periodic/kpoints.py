"""Between real blocks and k-points: M(k) = Σ_L exp(ik·L) M(L)."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.machinery.dense import product
from integrals.periodic.supercell import Supercell


class KPoints:
    """The mesh of a supercell, halved by time reversal. It holds Γ.

    If Γ is the only one, a matrix at the k-points is the real matrix itself, with no axis for them.

    Attributes:
        indices: their places on the mesh.
        weights: they add up to 1.
    """

    def __init__(self, supercell: Supercell, representatives: Indices | None = None) -> None:
        self.supercell = supercell
        if representatives is None:
            representatives = np.minimum(
                np.arange(supercell.size), supercell.classes(-supercell.cells)
            )
        self.indices, counts = np.unique(representatives, return_counts=True)
        self.weights = counts / supercell.size

    @property
    def fractions(self) -> Floats:
        """The (k, 3) coordinates in reciprocal cell vectors, from -½ to ½."""
        fractions = self.supercell.cells[self.indices] / self.supercell.mesh
        return fractions - np.rint(fractions)

    def phases(self, cells: Indices) -> Floats:
        """exp(ik·L) by k-point and translation."""
        return np.exp(2j * np.pi * (self.fractions @ cells.T))

    def to_k(self, matrix: Floats) -> Floats:
        """From (..., a, N·b) to (..., k, a, b)."""
        return (
            matrix if self.supercell.size == 1 else self._on_mesh(matrix)[..., self.indices, :, :]
        )

    def from_k(self, matrices: Floats) -> Floats:
        """The inverse."""
        if self.supercell.size == 1:
            return matrices
        whole = np.zeros((*matrices.shape[:-3], self.supercell.size, *matrices.shape[-2:]), complex)
        whole[..., self.indices, :, :] = self.weights[:, None, None] * matrices
        return self._from_mesh(whole)

    def symmetric(self, matrix: Floats) -> Floats:
        """The part of real blocks that has the symmetry by which these k-points are reduced."""
        return matrix

    def _on_mesh(self, matrix: Floats) -> Floats:
        """M(k) at every point of the mesh."""
        *outer, rows, _ = matrix.shape
        blocks = matrix.reshape(*outer, rows, self.supercell.size, -1).swapaxes(-2, -3)
        return self._summed(np.ascontiguousarray(blocks, dtype=complex), 1)

    def _from_mesh(self, weighted: Floats) -> Floats:
        """The real part of Σ_k exp(-ik·L) `weighted`."""
        blocks = self._summed(weighted, -1).real.swapaxes(-2, -3)
        return np.ascontiguousarray(blocks).reshape(*blocks.shape[:-2], -1)

    def _summed(self, blocks: Floats, sign: int) -> Floats:
        """The Fourier sum over the third axis from the end. For so few terms BLAS beats an FFT."""
        shape, behind = blocks.shape, math.prod(blocks.shape[-3:])
        for count in self.supercell.mesh:
            turns, behind = np.outer(range(count), range(count)) % count / count, behind // count
            if count > 1:
                blocks = product(
                    np.exp(sign * 2j * np.pi * turns), blocks.reshape(-1, count, behind)
                )
        return blocks.reshape(shape)
