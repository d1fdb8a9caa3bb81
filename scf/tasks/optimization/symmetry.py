"""The point group of a geometry, as it acts on displacements of the atoms."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space, orthogonal_procrustes
from scipy.spatial import KDTree

from integrals.arrays import Floats, Indices

_TOLERANCE = 0.05  # bohr; this near to a symmetric saddle, the forces can look converged


def symmetry_operations(kinds: Indices, coordinates: Floats) -> Floats:
    """The (operation, 3 n_atoms, 3 n_atoms) matrices that turn and permute a displacement.

    Atoms of the same kind may change places. A linear molecule gets a fourfold axis.
    """
    count = len(kinds)
    points = _with_cross(coordinates - coordinates.mean(axis=0))
    kinds = np.append(kinds, np.full(len(points) - count, kinds.max() + 1))
    tree, found = KDTree(points), {}
    for rough in _candidate_turns(kinds, points):
        images = tree.query(points @ rough)[1]
        if len(set(images)) < len(points) or (kinds[images] != kinds).any():
            continue
        turn = _best_turn(points, points[images], rough)
        if np.linalg.norm(points @ turn - points[images], axis=1).max() < 2 * _TOLERANCE:
            permutation = np.eye(count)[:, images[:count]]
            found[tuple(images), np.linalg.det(turn) > 0] = np.kron(permutation, turn.T)
    return np.array(list(found.values()))


def rigid_motions(coordinates: Floats) -> Floats:
    """Orthonormal columns for the translations and the two or three rotations."""
    points = coordinates - coordinates.mean(axis=0)
    turns = np.array([np.cross(axis, points).ravel() for axis in np.eye(3)]).T
    vectors, sizes, _ = np.linalg.svd(turns, full_matrices=False)
    shifts = np.tile(np.eye(3), (len(points), 1)) / np.sqrt(len(points))
    return np.hstack([shifts, vectors[:, : 2 if _is_linear(points) else len(sizes)]])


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
        np.flatnonzero((kinds == kinds[own]) & (abs(radii - radii[own]) < 2 * _TOLERANCE))
        for own in (first, second)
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
