"""Real blocks as bonds, from which a Fourier sum gives a matrix at any k.

In a supercell that is twice as wide as any block reaches, each block belongs to one bond. A denser
mesh then needs no larger matrices, and costs only its Fourier sums.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.machinery.dense import add_adjoint
from integrals.periodic.kpoints import KPoints
from integrals.periodic.supercell import Supercell
from integrals.periodic.two_centre import joined
from integrals.shg.neighbours import Pairs


class Bonds:
    """For two atoms and each cell of a supercell, the shortest bonds, which share its block.

    Those beyond `reach` are left out.

    Attributes:
        cells: the (L, 3) translations that the bonds have, sorted.
    """

    def __init__(self, supercell: Supercell, basis: Basis, reach: float = np.inf) -> None:
        atoms, centres = np.arange(basis.n_atoms), basis.centres
        whole = Supercell(supercell.vectors * np.c_[[*supercell.mesh]])
        reach = min(reach, whole.lattice.radius + 1e-6)
        on_site = Pairs(atoms, atoms, np.zeros((len(atoms), 3), int))
        pairs = joined([on_site, supercell.pairs(centres, atoms, atoms.copy(), reach)])
        lengths = np.linalg.norm(supercell.bonds(centres, pairs), axis=1)
        block = pairs.first + len(atoms) * (
            pairs.second + len(atoms) * supercell.classes(pairs.cells)
        )
        least = np.full(block.max() + 1, np.inf)
        np.minimum.at(least, block, lengths)
        kept = lengths < least[block] + 1e-6
        self.cells, cell = np.unique(pairs.cells[kept], axis=0, return_inverse=True)
        shares = np.zeros((len(self.cells), len(atoms), len(atoms)))
        shares[cell, pairs.first[kept], pairs.second[kept]] = (
            1 / np.bincount(block[kept])[block[kept]]
        )
        atom_of = np.repeat(atoms, np.diff(basis.offsets))
        self.supercell, self._shares = supercell, shares[:, atom_of[:, None], atom_of]

    def blocks(self, matrix: Floats, source: Supercell | None = None) -> Floats:
        """(..., L, n, n) from (..., n, N·n), which may be periodic in another supercell."""
        source = source or self.supercell
        by_cell = matrix.reshape(*matrix.shape[:-1], source.size, -1).swapaxes(-2, -3)
        return by_cell[..., source.classes(self.cells), :, :] * self._shares

    def folded(self, blocks: Floats) -> Floats:
        """The transpose of `blocks`."""
        *outer, count, n, _ = blocks.shape
        places = self.supercell.classes(self.cells), np.arange(count)
        onto = sparse.csr_array((np.ones(count), places), (self.supercell.size, count))
        sums = [onto @ one for one in (blocks * self._shares).reshape(-1, count, n * n)]
        return np.reshape(sums, (*outer, -1, n, n)).swapaxes(-2, -3).reshape(*outer, n, -1)

    def phases(self, fractions: Floats) -> Floats:
        """The cosines and then the sines of k·L, for k-points in reciprocal cell vectors."""
        angles = 2 * np.pi * fractions @ self.cells.T
        return np.vstack([np.cos(angles), np.sin(angles)])


def fourier_sum(phases: Floats, blocks: Floats) -> Floats:
    """The (..., k, n, n) matrices from a `Bonds`' `phases` and `blocks`."""
    real, imaginary = np.split(phases @ blocks.reshape(*blocks.shape[:-2], -1), 2, axis=-2)
    return (real + 1j * imaginary).reshape(*real.shape[:-1], *blocks.shape[-2:])


class DenseKPoints(KPoints):
    """Those of a `mesh` that is denser than the supercell of the `bonds`.

    `coarse` are that supercell's own, through which a matrix gets its symmetry. The matrices must
    be Hermitian, so that the sums need only one of each two opposite translations.
    """

    def __init__(
        self, mesh: Supercell, representatives: Indices | None, bonds: Bonds, coarse: KPoints
    ) -> None:
        super().__init__(mesh, representatives)
        self._bonds, self._coarse, self._half = bonds, coarse, slice(len(bonds.cells) // 2, None)
        self._phases = bonds.phases(self.fractions)[:, self._half].copy()
        self._phases[:, 0] /= 2

    def to_k(self, matrix: Floats) -> Floats:
        blocks = self._bonds.blocks(self.symmetric(matrix))[..., self._half, :, :]
        return add_adjoint(fourier_sum(self._phases, blocks))

    def from_k(self, matrices: Floats) -> Floats:
        weighted = self.weights[:, None] * matrices.reshape(*matrices.shape[:-2], -1)
        half = self._phases.T @ np.concatenate([weighted.real, weighted.imag], axis=-2)
        half = half.reshape(*half.shape[:-1], *matrices.shape[-2:])
        before, middle = half[..., :0:-1, :, :].mT, 2 * half[..., :1, :, :]
        blocks = np.concatenate([before, middle, half[..., 1:, :, :]], axis=-3)
        return self.symmetric(self._bonds.folded(blocks))

    def symmetric(self, matrix: Floats) -> Floats:
        return self._coarse.symmetric(matrix)
