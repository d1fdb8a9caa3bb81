"""The vacuum around a slab or a wire, which is computed in a cell of three dimensions."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError
from scf.inputs.cell import UnitCell

logger = logging.getLogger(__name__)

VACUUM = 13.0  # Å
_EMPTY, _TOUCHING = 6.5 / BOHR_IN_ANGSTROM, 3.5 / BOHR_IN_ANGSTROM  # between layers of atoms
_ROUNDING = 1e-6  # bohr; a vector that would change by less is kept exactly


def connected_axes(mol: Any) -> tuple[bool, ...]:
    """The periodic vectors of a crystal that do not cross a vacuum."""
    cell = mol.crystal.cell
    gaps = [_gaps(cell.vectors, mol.atom_coords(), axis).max() for axis in range(3)]
    return tuple((np.array(cell.periodic) & (np.array(gaps) < _EMPTY)).tolist())


def _gaps(vectors: Floats, coordinates: Floats, axis: int) -> Floats:
    """Between the layers of atoms across one vector. The last is that through the boundary."""
    towards = np.linalg.inv(vectors)[:, axis]
    layers = np.sort((coordinates @ towards - (coordinates @ towards).min()) % 1)
    return np.diff(layers, append=1.0) / np.linalg.norm(towards)


def with_vacuum(cell: UnitCell, coordinates: Floats) -> UnitCell:
    """The cell with each non-periodic vector perpendicular to the others, and long enough."""
    vectors, settled = cell.vectors.copy(), list(cell.periodic)
    lengths = np.linalg.norm(vectors, axis=1)
    for axis in sorted((i for i in range(3) if not settled[i]), key=lambda i: -lengths[i]):
        normal = _normal(vectors, settled, axis)
        heights = np.sort(coordinates @ normal)
        extent, inner = heights[-1] - heights[0], np.diff(heights).max(initial=0)
        if inner > _EMPTY and -_ROUNDING < vectors[axis] @ normal - extent < _TOUCHING:
            raise InputError(
                f"the atoms are wrapped across the vacuum of cell vector {'abc'[axis]}, which is "
                "not periodic: they meet at its ends. Move them together, or lengthen it"
            )
        length = max(vectors[axis] @ normal, extent + VACUUM / BOHR_IN_ANGSTROM)
        is_changed = np.linalg.norm(length * normal - vectors[axis]) > _ROUNDING
        if is_changed:
            vectors[axis] = length * normal
        settled[axis] = True
        logger.info(
            "cell vector %s is not periodic; it is %s %.2f Å long, perpendicular to the others, "
            "with %.2f Å of vacuum",
            "abc"[axis],
            "replaced by one" if is_changed else "kept,",
            length * BOHR_IN_ANGSTROM,
            (length - extent) * BOHR_IN_ANGSTROM,
        )
    return UnitCell(vectors, cell.periodic)


def _normal(vectors: Floats, settled: list[bool], axis: int) -> Floats:
    """The unit vector perpendicular to the settled vectors that is nearest to the given one."""
    projector = np.eye(3) - np.linalg.pinv(vectors[settled]) @ vectors[settled]
    normal = projector @ vectors[axis]
    if np.linalg.norm(normal) < _ROUNDING:  # no direction is given
        if sum(settled) == 2:
            normal = np.cross(vectors[axis - 2], vectors[axis - 1])
        else:
            shares = projector.diagonal().round(6).tolist()  # of x, y and z that are left
            normal = projector[max((axis, 0, 1, 2), key=shares.__getitem__)]
    return normal / np.linalg.norm(normal)
