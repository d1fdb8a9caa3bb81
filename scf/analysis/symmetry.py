"""The point group of a geometry, as it acts on displacements of the atoms."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space, orthogonal_procrustes
from scipy.spatial import KDTree

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.library.elements import element_of

EXACT = 1e-4
"""In bohr. A symmetry that is off by more would show in the frequencies."""

_TOLERANCE = 0.05  # bohr; this near to a symmetric saddle, the forces can look converged
_AFTER_OPTIMISING = 0.01  # bohr

_HELD = 1e-3  # the share of a rigid motion that frozen atoms must have to stop it


class Operation(NamedTuple):
    """It takes atom i to `images[i]`, and a row vector v to v @ `turn`."""

    images: Indices
    turn: Floats


def point_group(kinds: Indices, coordinates: Floats, tolerance: float) -> list[Operation]:
    """Atoms of the same kind may change places. A linear molecule gets a fourfold axis."""
    count = len(kinds)
    points = _with_cross(coordinates - coordinates.mean(axis=0))
    kinds = np.append(kinds, np.full(len(points) - count, kinds.max() + 1))
    tree, found = KDTree(points), {}
    for rough in _candidate_turns(kinds, points):
        images = tree.query(points @ rough)[1]
        if len(set(images)) < len(points) or (kinds[images] != kinds).any():
            continue
        turn = _best_turn(points, points[images], rough)
        if np.linalg.norm(points @ turn - points[images], axis=1).max() < 2 * tolerance:
            found[tuple(images), np.linalg.det(turn) > 0] = Operation(images[:count], turn)
    return list(found.values())


def symmetric_part(vectors: Floats, group: list[Operation]) -> Floats:
    """The mean of the images of one vector for each atom."""
    return np.mean([(vectors @ turn)[np.argsort(images)] for images, turn in group], axis=0)


def symmetry_operations(kinds: Indices, coordinates: Floats) -> Floats:
    """The (operation, 3 n_atoms, 3 n_atoms) matrices that turn and permute a displacement."""
    group = point_group(kinds, coordinates, _TOLERANCE)
    return np.array([np.kron(np.eye(len(kinds))[:, images], turn.T) for images, turn in group])


def symmetry_number(masses: Floats, coordinates: Floats) -> int:
    """How many ways a rotation can put like masses in each other's places."""
    if len(masses) == 1:
        return 1
    group = point_group(np.unique(masses, return_inverse=True)[1], coordinates, _AFTER_OPTIMISING)
    return len({tuple(images) for images, turn in group if np.linalg.det(turn) > 0})


def kinds_of(mol: Any) -> Indices:
    """Atoms are alike if their elements and their functions are."""
    atoms = zip(mol.elements, Basis.from_pyscf(mol).atoms, strict=True)
    names = [f"{element_of(label)} {functions.digest!r}" for label, functions in atoms]
    return np.unique(names, return_inverse=True)[1]


def free_motions(coordinates: Floats, frozen: Any = None, masses: Floats | None = None) -> Floats:
    """Columns for the changes of shape that leave the `frozen` coordinates alone.

    In mass-weighted space they are orthonormal, and orthogonal to the rigid motions that do so too.
    """
    held = np.zeros(coordinates.size, bool) if frozen is None else np.ravel(frozen)
    roots = np.ones(coordinates.size) if masses is None else np.repeat(np.sqrt(masses), 3)
    rigid = rigid_motions(coordinates)
    if held.any():
        _, sizes, turns = np.linalg.svd(rigid[held])
        rigid = rigid @ turns[np.sum(sizes > _HELD) :].T
    shapes = np.linalg.svd((rigid * roots[:, None])[~held])[0][:, rigid.shape[1] :]
    return np.eye(len(held))[:, ~held] @ shapes / roots[:, None]


def rigid_motions(coordinates: Floats) -> Floats:
    """Orthonormal columns for the translations and the rotations, of which an atom has none."""
    points = coordinates - coordinates.mean(axis=0)
    turns = np.array([np.cross(axis, points).ravel() for axis in np.eye(3)]).T
    vectors, sizes, _ = np.linalg.svd(turns, full_matrices=False)
    shifts = np.tile(np.eye(3), (len(points), 1)) / np.sqrt(len(points))
    count = 0 if len(points) == 1 else 2 if _is_linear(points) else len(sizes)
    return np.hstack([shifts, vectors[:, :count]])


def _axis(points: Floats) -> Floats:
    return np.linalg.eigh(points.T @ points)[1][:, -1]


def _is_linear(points: Floats) -> bool:
    return bool(np.linalg.norm(np.cross(points, _axis(points)), axis=1).max() < _TOLERANCE)


def _with_cross(points: Floats) -> Floats:
    """Four further points around a linear molecule make its group finite."""
    if not _is_linear(points):
        return points
    arms = null_space(_axis(points)[None]).T
    return np.vstack([points, arms, -arms])


def _candidate_turns(kinds: Indices, points: Floats) -> Iterator[Floats]:
    """A turn or reflection is fixed by where it takes two points that are well apart."""
    radii = np.linalg.norm(points, axis=1)
    first = radii.argmax()
    second = np.linalg.norm(np.cross(points, points[first]), axis=1).argmax()
    source, gap = _frame(points[first], points[second]), _distance(points, first, second)
    alike = (
        np.flatnonzero(
            (kinds == kinds[reference]) & (abs(radii - radii[reference]) < 2 * _TOLERANCE)
        )
        for reference in (first, second)
    )
    for a, b in itertools.product(*alike):
        if a != b and abs(_distance(points, a, b) - gap) < 4 * _TOLERANCE:
            for hand in (1, -1):
                yield source @ np.diag([1, 1, hand]) @ _frame(points[a], points[b]).T


def _distance(points: Floats, a: np.intp, b: np.intp) -> float:
    return float(np.linalg.norm(points[a] - points[b]))


def _frame(first: Floats, second: Floats) -> Floats:
    """The orthonormal columns nearest to two vectors and their cross product."""
    left, _, right = np.linalg.svd(np.array([first, second, np.cross(first, second)]).T)
    return left @ right


def _best_turn(points: Floats, images: Floats, rough: Floats) -> Floats:
    """Three arms that follow `rough` keep its hand, which a flat molecule leaves open."""
    return orthogonal_procrustes(np.vstack([points, np.eye(3)]), np.vstack([images, rough]))[0]
