"""Which displaced points a Hessian needs, and the Hessian from their forces.

A point is a row of numbers: the atom, its shift, and there the dipole and all forces.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats
from scf.analysis.symmetry import EXACT, Operation, kinds_of, point_group
from scf.result import Result

STEP = 0.01
"""In bohr. The fourth derivatives then cost a stretch of hydrogen about 0.3 cm⁻¹."""

_SAME_DENSITY = 2e-3  # relative
_TRIES = 40


class Direction(NamedTuple):
    """A shift of one atom. The opposite one is needed too, unless symmetry gives it."""

    atom: int
    shift: Floats
    is_mirrored: bool


def usable_symmetry(centre: Result, still: Any = False) -> list[Operation]:
    """The operations that also leave each spin's density as it is, which those of OH do not.

    They map the atoms that are `still` on each other.
    """
    mol, places = centre.mol, centre.mol.atom_coords()
    probes = (places + np.random.default_rng(0).normal(0, 0.7, (4, *places.shape))).reshape(-1, 3)
    densities, middle = _densities(centre, probes), places.mean(axis=0)
    return [
        operation
        for operation in point_group(2 * kinds_of(mol) + still, places, EXACT)
        if np.allclose(
            _densities(centre, middle + (probes - middle) @ operation.turn),
            densities,
            rtol=_SAME_DENSITY,
            atol=1e-6,
        )
    ]


def _densities(centre: Result, points: Floats) -> Any:
    values = centre.mol.eval_gto("GTOval_sph", points)
    return np.sum(values @ centre.density_matrix * values, axis=-1)


def directions(group: list[Operation]) -> list[Direction]:
    """For one atom of each orbit, few shifts whose images span space well."""
    found = []
    for atom in np.unique(np.min([operation.images for operation in group], axis=0)).tolist():
        turns = np.array([operation.turn for operation in group if operation.images[atom] == atom])
        ways = _candidates(turns)
        images = np.einsum("wi,tij->wtj", ways, turns)
        mirrored = (np.linalg.norm(images + ways[:, None], axis=2) < 1e-2).any(axis=1)
        spans, spanned = images.mT @ images / len(turns), 1e-2 * np.eye(3)
        while np.linalg.eigvalsh(spanned)[0] < 0.1:
            gains = np.log(np.linalg.det(spanned + spans) / np.linalg.det(spanned)) / (2 - mirrored)
            best = int((gains > 0.97 * gains.max()).argmax())
            found.append(Direction(atom, STEP * ways[best], bool(mirrored[best])))
            spanned = spanned + spans[best]
    return found


def _candidates(turns: Floats) -> Floats:
    """The axes, random directions, and the parts of these that an operation reverses."""
    ways = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(_TRIES, 3))])
    ways = np.vstack([ways, *(ways - ways @ turn for turn in turns)])
    lengths = np.linalg.norm(ways, axis=1)
    return ways[lengths > 0.1] / lengths[lengths > 0.1, None]


def derivatives(points: Floats, group: list[Operation]) -> tuple[Floats, Floats]:
    """The Hessian and the slopes of the dipole, by least squares over all images of the points.

    Each shift has its opposite among these, so the even orders drop out. An atom with no point
    gets zeros.
    """
    count = len(group[0].images)
    normal, right = np.zeros((count, 4, 4)), np.zeros((count, 4, count + 1, 3))
    for images, turn in group:
        for point in points:
            atom, vectors = images[int(point[0])], point[1:].reshape(-1, 3) @ turn
            row, response = np.append(vectors[0] / STEP, 1.0), np.empty((count + 1, 3))
            response[images], response[count] = -vectors[2:], vectors[1]
            normal[atom] += np.outer(row, row)
            right[atom] += np.multiply.outer(row, response)
    normal[still := ~normal.any(axis=(1, 2))] = np.eye(4)
    slopes = np.linalg.solve(normal, right.reshape(count, 4, -1)).reshape(right.shape)[:, :3] / STEP
    hessian = slopes[:, :, :count].transpose(0, 2, 1, 3)
    hessian[:, still] = 0.0
    return 0.5 * (hessian + hessian.transpose(1, 0, 3, 2)), slopes[:, :, count]
