"""The space group of a crystal, from spglib, as it acts on functions, k-points and gradients."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.harmonics import rotation_matrices
from integrals.periodic.kpoints import KPoints
from integrals.periodic.supercell import Supercell


class Operation(NamedTuple):
    """It takes atom A to atom `images[A]` moved by `shifts[A]` cells.

    A vector is multiplied by `rotation`, and its coordinates in cell vectors by `on_cells`. A place
    then gains `translation`.
    """

    rotation: Floats
    on_cells: Indices
    images: Indices
    shifts: Indices
    translation: Floats

    def on_functions(self, basis: Basis) -> sparse.csr_array:
        """The orthogonal matrix that carries an expansion in `basis` along."""
        by_l, entries = rotation_matrices(basis.max_l, self.rotation[None]), []
        for kind, atoms in zip(basis.kinds, basis.members, strict=True):
            for l in np.unique(kind.packed.l).tolist():
                starts = kind.packed.first_function[:-1][kind.packed.l == l]
                m, n = np.nonzero(abs(by_l[l][0]) > 1e-14)
                new, old = (
                    np.add.outer(basis.offsets[at], starts)[..., None]
                    for at in (self.images[atoms], atoms)
                )
                entries.append(
                    np.reshape(np.broadcast_arrays(by_l[l][0, m, n], new + m, old + n), (3, -1))
                )
        values, *places = np.hstack(entries)
        return sparse.csr_array((values, np.array(places, dtype=int)), (basis.size,) * 2)


class SpaceGroup:
    """Operations that form a group. Each is one of `cosets`, followed by one of `translations`."""

    def __init__(self, cosets: Sequence[Operation], translations: Sequence[Operation]) -> None:
        self.cosets, self.translations = cosets, translations
        self._projectors: dict[Basis, list[sparse.csr_array]] = {}

    @staticmethod
    def of(supercell: Supercell, centres: Floats, kinds: Indices, tolerance: float) -> SpaceGroup:
        """Those that hold within `tolerance` and keep the mesh. Atoms of one kind are alike."""
        import spglib

        vectors, mesh = supercell.vectors, np.array(supercell.mesh)
        fractions = centres @ np.linalg.inv(vectors)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of its own way to report errors
            found = spglib.get_symmetry((vectors, fractions, kinds), tolerance)  # type: ignore[arg-type]
        pairs = (
            zip(found["rotations"], found["translations"], strict=True)
            if found
            else [(np.eye(3, dtype=int), np.zeros(3))]
        )
        tree = KDTree(fractions % 1 % 1, boxsize=1)
        cosets: dict[bytes, Operation] = {}
        translations = []
        for turn, shift in pairs:
            is_translation = np.array_equal(turn, np.eye(3))
            if not keeps_mesh(turn, mesh) or (turn.tobytes() in cosets and not is_translation):
                continue
            moved = fractions @ turn.T + shift
            images = tree.query(moved % 1 % 1)[1]
            left, _, right = np.linalg.svd(vectors.T @ turn @ np.linalg.inv(vectors.T))
            shifts = np.rint(moved - fractions[images]).astype(int)
            operation = Operation(left @ right, turn, images, shifts, shift @ vectors)
            cosets.setdefault(turn.tobytes(), operation)
            translations += [operation] * is_translation
        return SpaceGroup(list(cosets.values()), translations)

    def made_exact(self, vectors: Floats, centres: Floats) -> tuple[SpaceGroup, Floats, Floats]:
        """The group with the nearest cell and atoms for which it holds exactly.

        A grid's point stands for its images, which is wrong to first order in any asymmetry.
        """
        fractions, metric = centres @ np.linalg.inv(vectors), vectors @ vectors.T

        def offsets(op: Operation) -> Floats:
            """From where the rotation takes each atom to its partner. All should be the same."""
            return fractions[op.images] + op.shifts - fractions @ op.on_cells.T

        for part in self.translations, self.cosets:
            fractions = fractions + np.mean(
                [(o := offsets(op)) - o.mean(axis=0) for op in part]
                @ np.linalg.inv([op.on_cells.T for op in part]),
                axis=0,
            )
        even = np.mean([op.on_cells.T @ metric @ op.on_cells for op in self.cosets], axis=0)
        inverse = np.linalg.inv(vectors)
        squares, axes = np.linalg.eigh(inverse @ even @ inverse.T)
        vectors = vectors @ (axes * np.sqrt(squares)) @ axes.T

        def exact(op: Operation) -> Operation:
            rotation = vectors.T @ op.on_cells @ np.linalg.inv(vectors.T)
            return op._replace(rotation=rotation, translation=offsets(op).mean(axis=0) @ vectors)

        group = SpaceGroup([*map(exact, self.cosets)], [*map(exact, self.translations)])
        return group, vectors, fractions @ vectors

    def fixing(self, vectors: Sequence[Floats]) -> SpaceGroup:
        """The subgroup that leaves these vectors as they are."""
        kept = [
            op
            for op in self.cosets
            if all(np.allclose(op.rotation @ v, v, atol=1e-6) for v in vectors)
        ]
        return SpaceGroup(kept, self.translations)

    def keeping(self, mesh: Sequence[int]) -> SpaceGroup:
        """The subgroup that keeps another mesh too."""
        kept = [op for op in self.cosets if keeps_mesh(op.on_cells, np.array(mesh))]
        return SpaceGroup(kept, self.translations)

    @cached_property
    def along_axes(self) -> SpaceGroup:
        """The subgroup that permutes the Cartesian axes, and so keeps Lebedev's spheres."""
        kept = [op for op in self.cosets if abs(op.rotation - np.rint(op.rotation)).max() < 1e-7]
        return SpaceGroup(kept, self.translations)

    @cached_property
    def representatives(self) -> Indices:
        """For each atom the first one that is like it."""
        firsts = np.min([op.images for op in self.translations], axis=0)
        return np.min([firsts[op.images] for op in self.cosets], axis=0)

    def site_rotations(self, atom: int) -> Floats:
        """Those of the operations that leave an atom where it is."""
        copies = [op.images[atom] for op in self.translations]
        return np.array([op.rotation for op in self.cosets if op.images[atom] in copies])

    def projectors(self, basis: Basis) -> list[sparse.csr_array]:
        """Two matrices that, one after the other, leave the symmetric part of an expansion."""
        if basis not in self._projectors:
            parts = self.cosets, self.translations
            self._projectors[basis] = [
                sum(op.on_functions(basis) for op in part) / len(part) for part in parts
            ]
        return self._projectors[basis]

    def symmetric_waves(self, orders: Indices, vectors: Floats, coefficients: Floats) -> Floats:
        """The symmetric part of a real field, from its coefficients at one of each G and -G.

        The `orders` are the same `vectors` in whole reciprocal vectors.
        """
        box = np.zeros(2 * abs(orders).max(axis=0) + 1, complex)
        box[tuple(orders.T)], box[tuple(-orders.T)] = coefficients, coefficients.conj()
        to_orders = np.linalg.lstsq(vectors, orders)[0]
        cosets, translations = (
            [np.exp(-1j * vectors @ op.translation) for op in part]
            for part in (self.cosets, self.translations)
        )
        turned = [
            box[tuple(np.rint(vectors @ (op.rotation @ to_orders)).astype(int).T)]
            for op in self.cosets
        ]
        return np.mean(np.multiply(cosets, turned), axis=0) * np.mean(translations, axis=0)

    def symmetric_gradient(self, gradient: Floats) -> Floats:
        """The mean of the images of a gradient with its virial."""
        by_atom, virial = gradient[:-3], gradient[-3:]
        for part in self.cosets, self.translations:
            by_atom = np.mean(
                [by_atom[np.argsort(op.images)] @ op.rotation.T for op in part], axis=0
            )
        virial = np.mean([op.rotation @ virial @ op.rotation.T for op in self.cosets], axis=0)
        return np.vstack([by_atom, virial])


def keeps_mesh(on_cells: Indices, mesh: Indices) -> Indices:
    """Whether a rotation takes the k-points of a mesh to each other. Both may be stacks."""
    return ~(on_cells * mesh[..., None, :] % mesh[..., None]).any(axis=(-1, -2))


def stars_of(supercell: Supercell, group: SpaceGroup, points: Indices | None = None) -> Indices:
    """For each rotation, without and with time reversal, the image of these or all mesh points."""
    mesh, points = np.array(supercell.mesh), supercell.cells if points is None else points
    turned = [points @ (op.on_cells * mesh // mesh[:, None]) for op in group.cosets]
    return np.array([supercell.classes(sign * k) for k in turned for sign in (1, -1)])


class IrreducibleKPoints(KPoints):
    """One k-point of each star. Both transforms keep only the symmetric part of a matrix."""

    def __init__(self, supercell: Supercell, group: SpaceGroup, basis: Basis) -> None:
        super().__init__(supercell, stars_of(supercell, group).min(axis=0))
        self._orbits = list(_orbits(supercell, group, basis))

    def to_k(self, matrix: Floats) -> Floats:
        return super().to_k(self.symmetric(matrix))

    def from_k(self, matrices: Floats) -> Floats:
        return self.symmetric(super().from_k(matrices))

    def symmetric(self, matrix: Floats) -> Floats:
        """The blocks of each orbit are turned back to its first, averaged, and sent out again."""
        matrix, result = np.ascontiguousarray(matrix), np.zeros(matrix.shape)
        for outer in np.ndindex(matrix.shape[:-2]):
            for starts, left, right in self._orbits:
                shape = left.shape[-1], right.shape[-1]
                blocks = _blocks_in(matrix[outer], *shape)[starts].mean(axis=1)
                mean = (left.mT @ blocks @ right).mean(axis=0)
                _blocks_in(result[outer], *shape)[starts] = (left @ mean @ right.mT)[:, None]
        return result


def _blocks_in(matrix: Floats, rows: int, columns: int) -> Floats:
    """A view of every block of this shape, by the place of its first element."""
    count = matrix.size - (rows - 1) * matrix.shape[1] - columns + 1
    return as_strided(matrix, (count, rows, columns), (matrix.itemsize, *matrix.strides))


def _orbits(
    supercell: Supercell, group: SpaceGroup, basis: Basis
) -> Iterator[tuple[Indices, Floats, Floats]]:
    """For each two kinds of atom: where their blocks start, and how their functions turn.

    The starts go by (rotation, translation, orbit).
    """
    shape = basis.n_atoms, supercell.size, basis.n_atoms

    def images(op: Operation, blocks: Indices) -> Indices:
        a, cell, b = np.unravel_index(blocks, shape)
        cells = supercell.cells[cell] @ op.on_cells.T + op.shifts[b] - op.shifts[a]
        return np.ravel_multi_index((op.images[a], supercell.classes(cells), op.images[b]), shape)

    every = np.arange(np.prod(shape))
    lowest = reduce(np.minimum, (images(op, every) for op in group.translations))
    firsts = np.unique(lowest)
    firsts = np.unique(reduce(np.minimum, (lowest[images(op, firsts)] for op in group.cosets)))
    turned = np.concatenate([images(op, firsts) for op in group.cosets])
    orbits = np.reshape(
        [images(op, turned) for op in group.translations], (-1, len(group.cosets), len(firsts))
    )
    a, cell, b = np.unravel_index(orbits.swapaxes(0, 1), shape)
    starts = (basis.offsets[a] * supercell.size + cell) * basis.size + basis.offsets[b]
    by_l = rotation_matrices(basis.max_l, np.array([op.rotation for op in group.cosets]))
    turns = {
        number: np.array([block_diag(*(by_l[l][g] for l in kind.packed.l)) for g in range(len(a))])
        for number, kind in enumerate(basis.kinds)
        if kind.size
    }
    for (i, left), (j, right) in itertools.product(turns.items(), repeat=2):
        chosen = (basis.kind_of_atom[a[0, 0]] == i) & (basis.kind_of_atom[b[0, 0]] == j)
        yield starts[..., chosen], left[:, None], right[:, None]
