"""The density to be expected at a new geometry, from those before it.

The new geometry is taken for a combination of the old ones, and their density matrices are combined
alike: Arias, Payne and Joannopoulos, Phys. Rev. B 45, 1538 (1992). The combination here must also
match the powers of each atom's move, since the density is not linear in it. Along a smooth path
that amounts to a polynomial, and where the old steps lead elsewhere, to the last result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats
from scf.inputs.cell import crystal_of, moved
from scf.result import Result
from scf.solver.warm_start import WarmStart

_DEPTHS = 3, 10  # the fewest and the most earlier points that are kept
_BYTES = 3e8  # for their density matrices
_NEAR = 1.0  # bohr; an atom that has been wrapped into the cell is not, and has other images
_LINEAR = 0.7  # bohr: about the move over which the density is linear in it
_NOISES = np.logspace(-6, -2, 9)  # in bohr: moves that change the density as much as noise may
_USUAL_NOISE = 1e-4
_SAMPLE = 50_000  # elements of the density matrix, on which a noise is tried
_GAIN = 0.5  # of the last result's error; else that serves better, since it turns with a molecule


class Point(NamedTuple):
    """What a prediction needs of a result."""

    places: Floats
    density: Floats
    warm_start: WarmStart


def with_point(earlier: Sequence[Point], result: Result) -> list[Point]:
    """Those points that are of one state with a result, and then its own."""
    if not (warm := result.warm_start):
        return []
    point = Point(_places(result.mol), result.density_matrix, warm)
    alike = [
        old._replace(warm_start=old.warm_start.without_anchors())
        for old in earlier
        if old.warm_start.method == warm.method and _is_near(old.places, point.places)
    ]
    return [*alike, point][-int(np.clip(_BYTES / point.density.nbytes, *_DEPTHS)) :]


def predicted(points: Sequence[Point], last: Result, mol: Any) -> Result:
    """The `last` result with the density and warm start to be expected at the atoms of `mol`."""
    places = _places(mol)
    if len(points) < 2 or points[-1].density is not last.density_matrix:
        return last
    if not _is_near(places, points[-1].places):
        return last
    errors = _errors(points, places, mol.natm)
    weights = _weights(errors, _noise(points, mol.natm))
    if weights @ errors @ weights > _GAIN**2 * errors[-1, -1]:
        return last
    *older, latest = points
    changes = (weight * point.density for weight, point in zip(weights, points, strict=True))
    return replace(
        last,
        mol=moved(last.mol, places[: mol.natm], places[mol.natm :] if crystal_of(mol) else None),
        density_matrix=sum(changes, np.zeros(())),
        warm_start=latest.warm_start.towards([point.warm_start for point in older], weights[:-1]),
        state=None,
    )


def _errors(points: Sequence[Point], places: Floats, n_atoms: int) -> Floats:
    """The expected products of the errors that each two of the points would have at `places`."""
    moves = np.array([point.places - places for point in points])
    moves[:, :n_atoms] -= moves[:, :n_atoms].mean(axis=1, keepdims=True)
    return np.expm1(np.einsum("iax,jax->ija", moves, moves) / _LINEAR**2).sum(axis=2) * _LINEAR**2


def _weights(errors: Floats, noise: float) -> Floats:
    """Those of the least error, with a sum of 1."""
    weights = np.linalg.solve(errors + noise**2 * np.eye(len(errors)), np.ones(len(errors)))
    return weights / weights.sum()


def _noise(points: Sequence[Point], n_atoms: int) -> float:
    """That with which the last point is best predicted. It limits the order of the polynomial."""
    *older, last = points
    rows = slice(None, None, 1 + last.density.size // _SAMPLE)
    changes = np.array([point.density.flat[rows] - last.density.flat[rows] for point in older])
    errors = _errors(older, last.places, n_atoms)
    misses = [np.linalg.norm(_weights(errors, noise) @ changes) for noise in _NOISES]
    return float(_NOISES[np.argmin(misses)]) if len(older) > 2 else _USUAL_NOISE


def _places(mol: Any) -> Floats:
    """The atoms' coordinates, and then any cell vectors."""
    crystal = crystal_of(mol)
    return np.vstack([mol.atom_coords(), *([crystal.cell.vectors] if crystal else [])])


def _is_near(places: Floats, others: Floats) -> bool:
    return places.shape == others.shape and abs(places - others).max() < _NEAR
