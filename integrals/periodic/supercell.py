"""The lattice and its mesh: images of atoms, pairs of them, and gradients through them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.compiled.scratch import scratch
from integrals.machinery.dense import add_adjoint
from integrals.points import list_near
from integrals.shg.neighbours import Lattice, Pairs

_list_near = kernel(list_near)


class Supercell:
    """Three cell `vectors` as rows, in bohr, repeated `mesh` times. None stands for a molecule.

    Attributes:
        size: N, the number of cells.
        lattice: the same lattice with its shortest vectors, in which searches are cheap.
    """

    def __init__(self, vectors: Floats | None = None, mesh: Sequence[int] = (1, 1, 1)) -> None:
        self.is_periodic, self.mesh, self.size = vectors is not None, tuple(mesh), math.prod(mesh)
        self.vectors = np.zeros((3, 3)) if vectors is None else np.array(vectors, dtype=float)
        self._shortening = np.eye(0, 3, dtype=int) if vectors is None else _shortening(self.vectors)
        self.lattice = Lattice.of(None if vectors is None else self._shortening @ self.vectors)

    def classes(self, cells: Indices) -> Indices:
        """The cell of the supercell onto which each translation folds."""
        return np.ravel_multi_index(tuple(cells.T), self.mesh, mode="wrap")

    @cached_property
    def cells(self) -> Indices:
        """The (N, 3) translations of the supercell, in the order of a matrix's columns."""
        return np.indices(self.mesh).reshape(3, -1).T

    def transposed(self, matrix: Floats) -> Floats:
        """The block of (A, B, L) becomes the transpose of that of (B, A, -L)."""
        if self.size == 1:
            return matrix.mT
        blocks = matrix.reshape(*matrix.shape[:-1], self.size, -1)
        return blocks[..., self.classes(-self.cells), :].swapaxes(-1, -3).reshape(matrix.shape)

    def add_transpose(self, matrix: Floats, factor: float = 1.0) -> Floats:
        """factor · (matrix + `transposed`), which may overwrite the matrix."""
        if self.size == 1:
            return add_adjoint(matrix, factor)
        return factor * (matrix + self.transposed(matrix))

    def in_one_cell(self, matrix: Floats) -> Floats:
        """The matrix whose only blocks are these (n, n), without a translation."""
        return np.pad(
            matrix, [*[(0, 0)] * (matrix.ndim - 1), (0, (self.size - 1) * matrix.shape[-1])]
        )

    def repeated(self, matrix: Floats, wider: Supercell) -> Floats:
        """A matrix that is periodic in this supercell, on one that is a multiple of it."""
        blocks = matrix.reshape(*matrix.shape[:-1], self.size, -1)
        return blocks[..., self.classes(wider.cells), :].reshape(*matrix.shape[:-1], -1)

    def cells_of(self, places: Floats) -> Indices:
        """The translation that each place is to lose to come nearest to the origin."""
        return self.lattice.cells_of(places) @ self._shortening

    def wrapped(self, places: Floats) -> Floats:
        """The images of these places around the origin."""
        return places - self.cells_of(places) @ self.vectors

    def images(self, centres: Floats, reach: float) -> Images:
        """All that may come within `reach` of a wrapped place. The wrapped atoms come first."""
        lattice, count = self.lattice, len(centres)
        shifts = lattice.cells_within(reach, count)
        shifts = shifts[np.argsort(abs(shifts).sum(axis=1), kind="stable")] @ self._shortening
        cells = (shifts[:, None] - self.cells_of(centres)).reshape(-1, 3)
        atoms = np.tile(np.arange(count), len(shifts))
        places = centres[atoms] + cells @ self.vectors
        limits = 0.5 + reach * np.linalg.norm(lattice.reciprocal, axis=0) + 1e-9
        kept = (abs(places @ lattice.reciprocal) <= limits).all(axis=1)
        if self.is_periodic:
            kept &= np.linalg.norm(places, axis=1) <= reach + lattice.radius
        return Images(self, count, atoms[kept], cells[kept], places[kept])

    def pairs(self, centres: Floats, first: Indices, second: Indices, reach: float) -> Pairs:
        """Atoms among `first` with images of those among `second`, but no atom with itself.

        If both are the same array, each pair is listed one way round.
        """
        images, homes = self.images(centres[second], reach), self.cells_of(centres[first])
        tree = KDTree(centres[first] - homes @ self.vectors)
        found = tree.sparse_distance_matrix(images.tree, reach, output_type="ndarray")
        found = found[np.argsort(found["i"] * len(images.atoms) + found["j"])]
        a, b = first[found["i"]], second[images.atoms[found["j"]]]
        cells = images.cells[found["j"]] + homes[found["i"]]
        direction = np.sign(cells) @ [9, 3, 1]
        kept = (
            (a < b) | ((a == b) & (direction > 0))
            if first is second
            else (a != b) | (direction != 0)
        )
        return Pairs(a[kept], b[kept], cells[kept])

    def bonds(self, centres: Floats, pairs: Pairs) -> Floats:
        """The vector from the first atom of each pair to the second."""
        return centres[pairs.second] + pairs.cells @ self.vectors - centres[pairs.first]

    def zero_gradient(self, n_atoms: int) -> Floats:
        """A row for each atom, and in a crystal three for the virial."""
        return np.zeros((n_atoms + 3 * self.is_periodic, 3))

    def gradient(self, n_atoms: int, atoms: Indices, places: Floats, by_place: Floats) -> Floats:
        """A gradient, from the derivatives by images of these `atoms` that are at `places`."""
        gradient = self.zero_gradient(n_atoms)
        for axis in range(3):
            gradient[:n_atoms, axis] = np.bincount(atoms, by_place[:, axis], n_atoms)
        if self.is_periodic:
            gradient[n_atoms:] = places.T @ by_place
        return gradient

    def pair_gradient(self, centres: Floats, pairs: Pairs, by_bond: Floats) -> Floats:
        """The same from the derivatives by `bonds`."""
        bonds, count = self.bonds(centres, pairs), len(centres)
        on_second = self.gradient(count, pairs.second, bonds, by_bond)
        return on_second - self.gradient(count, pairs.first, 0 * bonds, by_bond)


class Images:
    """Copies of atoms: which of the `atoms` each is, its translation, and its place."""

    def __init__(
        self, supercell: Supercell, n_atoms: int, atoms: Indices, cells: Indices, places: Floats
    ) -> None:
        self._supercell, self._n_atoms = supercell, n_atoms
        self.atoms, self.cells, self.places, self.tree = atoms, cells, places, KDTree(places)

    def near(self, points: Floats, reach: float) -> Indices:
        """Those that may be within `reach` of a compact (3, n) block of points."""
        listed = scratch("near", len(self.atoms), dtype=np.int64)
        return listed[
            : _list_near(np.ascontiguousarray(points), self.places, float(reach), listed)
        ].copy()

    def gradient(self, by_image: Floats) -> Floats:
        """From the derivative by the place of each."""
        return self._supercell.gradient(self._n_atoms, self.atoms, self.places, by_image)


def _shortening(vectors: Floats) -> Indices:
    """The whole-number matrix after which no vector gets shorter by adding the other two."""
    matrix, steps = np.eye(3, dtype=int), np.array(list(itertools.product((0, 1, -1), repeat=2)))
    unchanged = 0
    for i in itertools.cycle(range(3)):
        others = np.delete(matrix, i, axis=0)
        nearest = np.linalg.lstsq((others @ vectors).T, matrix[i] @ vectors)[0]
        trials = np.vstack([matrix[i], matrix[i] - (np.rint(nearest).astype(int) + steps) @ others])
        lengths = np.linalg.norm(trials @ vectors, axis=1)
        if lengths.min() < (1 - 1e-6) * lengths[0]:
            matrix[i], unchanged = trials[lengths.argmin()], 0
        elif (unchanged := unchanged + 1) == 3:
            break
    return matrix


MOLECULE = Supercell()
