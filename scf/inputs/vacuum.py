"""The vacuum around a slab or a wire, which is computed in a cell of three dimensions."""

from __future__ import annotations

import logging

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.inputs.cell import UnitCell

logger = logging.getLogger(__name__)

VACUUM = 13.0  # Å
_ROUNDING = 1e-6  # bohr; a vector that would change by less is kept exactly


def with_vacuum(cell: UnitCell, coordinates: Floats) -> UnitCell:
    """The cell with each non-periodic vector perpendicular to the others, and long enough."""
    vectors, settled = cell.vectors.copy(), list(cell.periodic)
    lengths = np.linalg.norm(vectors, axis=1)
    for axis in sorted((i for i in range(3) if not settled[i]), key=lambda i: -lengths[i]):
        normal = _normal(vectors, settled, axis)
        extent = np.ptp(coordinates @ normal)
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
