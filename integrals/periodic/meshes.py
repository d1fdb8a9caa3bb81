"""The cheapest mesh whose supercell is wide enough, whichever vectors span the cell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.periodic.supercell import Supercell
from integrals.periodic.symmetry import SpaceGroup, keeps_mesh

Mesh = tuple[int, ...]
Axes: TypeAlias = Sequence[bool] | Indices

_SYMMETRY = 1e-3  # bohr
_FAR_APART = 1000  # cells


def width_of(mesh: Supercell, axes: Axes) -> float:
    """The shortest translation of its supercell along these `axes`."""
    vectors = mesh.vectors * np.where(axes, mesh.mesh, _FAR_APART)[:, None]
    return float(np.linalg.norm(Supercell(vectors).lattice.vectors, axis=1).min())


def mesh_of_width(vectors: Floats, axes: Axes, width: float) -> Mesh:
    """No translation of its supercell along these `axes` is shorter than `width`."""
    short, enough = _short_translations(vectors, axes, width)
    return _cheapest(vectors, short, [range(1, 1 + (enough if on else 1)) for on in axes])


def mesh_within(mesh: Supercell, axes: Axes, width: float) -> Mesh:
    """One that is no denser than `mesh`, and has no translation below `width` that this lacks."""
    short, enough = _short_translations(mesh.vectors, axes, width)
    choices = [[*range(1, min(count, enough + 1)), count] for count in mesh.mesh]
    return _cheapest(mesh.vectors, short[mesh.classes(short) > 0], choices)


def multiple_of_width(mesh: Supercell, axes: Axes, width: float) -> Mesh:
    """As `mesh_of_width`, among the multiples of `mesh`."""
    short, enough = _short_translations(mesh.vectors, axes, width)
    choices = [
        range(count, 1 + count * (enough if on else 1), count)
        for count, on in zip(mesh.mesh, axes, strict=True)
    ]
    return _cheapest(mesh.vectors, short, choices)


def _short_translations(vectors: Floats, axes: Axes, width: float) -> tuple[Indices, int]:
    """Those below `width`, and a count that leaves none of them if all axes have it."""
    images = Supercell(vectors).images(np.zeros((1, 3)), width)
    lengths = np.linalg.norm(images.places, axis=1)
    is_short = (lengths > 0) & (lengths < width) & ~images.cells[:, ~np.array(axes)].any(axis=1)
    return images.cells[is_short], int(width / lengths.min(where=is_short, initial=np.inf)) + 1


def _cheapest(vectors: Floats, short: Indices, choices: Sequence[Sequence[int]]) -> Mesh:
    """The cost is the k-points over the rotations of the lattice that the mesh keeps."""
    if not len(short):
        return tuple(counts[0] for counts in choices)
    lattice = SpaceGroup.of(Supercell(vectors), np.zeros((1, 3)), np.zeros(1, int), _SYMMETRY)
    turns = np.array([operation.on_cells for operation in lattice.cosets])
    meshes = sorted(_avoiding(short, choices), key=math.prod)
    meshes = [mesh for mesh in meshes if math.prod(mesh) <= len(turns) * math.prod(meshes[0])]
    kept = keeps_mesh(turns, np.array(meshes)[:, None]).sum(axis=1)
    return meshes[np.argmin(np.prod(meshes, axis=1) / kept)]


def _avoiding(short: Indices, choices: Sequence[Sequence[int]]) -> Iterator[Mesh]:
    """The meshes among these counts that have none of the `short` translations."""
    for count in choices[0]:
        left = short[short[:, 0] % count == 0, 1:]
        if len(choices) > 1:
            yield from ((count, *rest) for rest in _avoiding(left, choices[1:]))
        elif not len(left):
            yield (count,)
