"""The space group of a crystal, from spglib, as it acts on functions, k-points and gradients."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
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
            if (turn * mesh % mesh[:, None]).any() or (
                turn.tobytes() in cosets and not is_translation
            ):
                continue
            moved = fractions @ turn.T + shift
            images = tree.query(moved % 1 % 1)[1]
            left, _, right = np.linalg.svd(vectors.T @ turn @ np.linalg.inv(vectors.T))
            shifts = np.rint(moved - fractions[images]).astype(int)
            operation = Operation(left @ right, turn, images, shifts, shift @ vectors)
            cosets.setdefault(turn.tobytes(), operation)
            translations += [operation] * is_translation
        return SpaceGroup(list(cosets.values()), translations)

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

    def symmetric_waves(self, vectors: Floats, coefficients: Floats) -> Floats:
        """The symmetric part of a real field, from its coefficients at one of each G and -G."""
        tree = KDTree(np.vstack([vectors, -vectors]))
        both = np.concatenate([coefficients, coefficients.conj()])
        cosets, translations = (
            [np.exp(-1j * vectors @ op.translation) for op in part]
            for part in (self.cosets, self.translations)
        )
        turned = [both[tree.query(vectors @ op.rotation)[1]] for op in self.cosets]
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


def stars_of(supercell: Supercell, group: SpaceGroup) -> Indices:
    """For each rotation, without and with time reversal, the image of each point of the mesh."""
    mesh = np.array(supercell.mesh)
    turned = [supercell.cells @ (op.on_cells * mesh // mesh[:, None]) for op in group.cosets]
    return np.array([supercell.classes(sign * k) for k in turned for sign in (1, -1)])


class IrreducibleKPoints(KPoints):
    """One k-point of each star. Both transforms keep only the symmetric part of a matrix."""

    def __init__(self, supercell: Supercell, group: SpaceGroup, basis: Basis) -> None:
        stars = stars_of(supercell, group)
        super().__init__(supercell, stars.min(axis=0))
        self._sources = stars[::2, self.indices]  # the k-points that an operation takes to ours
        sizes = np.diff(basis.offsets)
        self._cosets, self._translations = (
            [
                (
                    op.on_functions(basis),
                    self.phases(np.repeat(op.shifts[np.argsort(op.images)], sizes, axis=0)),
                )
                for op in part
            ]
            for part in (group.cosets, group.translations)
        )

    def to_k(self, matrix: Floats) -> Floats:
        """The mean over the operations W of W M(k') W†."""
        whole = self._on_mesh(matrix)
        moved = (
            _phased(phases, _rotated(turn, whole[..., sources, :, :]))
            for (turn, phases), sources in zip(self._cosets, self._sources, strict=True)
        )
        return self._over_translations(sum(moved, np.zeros(())) / len(self._cosets))

    def from_k(self, matrices: Floats) -> Floats:
        """Its adjoint."""
        weights = self.weights[:, None, None] / len(self._cosets)
        weighted = weights * self._over_translations(matrices)
        whole = np.zeros((*matrices.shape[:-3], self.supercell.size, *matrices.shape[-2:]), complex)
        for (turn, phases), sources in zip(self._cosets, self._sources, strict=True):
            whole[..., sources, :, :] += _rotated(turn.T, _phased(phases.conj(), weighted))
        return self._from_mesh(whole)

    def _over_translations(self, matrices: Floats) -> Floats:
        moved = (_phased(phases, _rotated(turn, matrices)) for turn, phases in self._translations)
        return sum(moved, np.zeros(())) / len(self._translations)


def _phased(phases: Floats, matrices: Floats) -> Floats:
    """A function that has moved by L cells is the same Bloch sum, but for the phase exp(-ik·L)."""
    return phases.conj()[:, :, None] * matrices * phases[:, None]


def _rotated(turn: sparse.csr_array, matrices: Floats) -> Floats:
    """U M Uᵀ for each matrix."""
    for _ in range(2):
        rows = np.ascontiguousarray(np.moveaxis(matrices, -2, 0), dtype=complex)
        product = (turn @ rows.view(float).reshape(len(rows), -1)).view(complex)
        matrices = np.moveaxis(product.reshape(rows.shape), 0, -1)
    return matrices
