"""The cavity as Gaussian charges on the atoms' spheres, which fade where a sphere is buried.

This is the surface of York and Karplus, J. Phys. Chem. A 103, 11060 (1999), in the form of Lange
and Herbert, J. Chem. Phys. 133, 244111 (2010), with PySCF's radii and numbers of points.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.dft import gen_grid
from pyscf.solvent import pcm, smd
from scipy.spatial import KDTree

from integrals.arrays import Floats, Indices
from integrals.library.elements import atomic_number
from integrals.machinery.ranks import Ranks
from integrals.points import compact_groups
from integrals.potential import Charges
from scf.inputs.surroundings import Solvent

GROUP = 128
"""Each run of so many points is compact in space."""

_RADIUS_SCALE = 1.2
_BURIED = 1e-9  # a point's charge is at most of the order of its exposure


def radii_for(mol: Any, solvent: Solvent) -> Floats:
    """The radius of each atom's sphere. A ghost has none."""
    is_smd = solvent.model == "smd"
    table = smd.smd_radii(solvent.acidity) if is_smd else _RADIUS_SCALE * pcm.modified_Bondi
    numbers = [atomic_number(mol.atom_symbol(atom)) for atom in range(mol.natm)]
    return np.where(mol.atom_charges() > 0, np.take(table, numbers, mode="clip"), 0.0)


class Surface:
    """The exposed points of spheres with `count` Lebedev points each.

    Attributes:
        owners, normals, areas: for each point its atom, the way out, and its exposed area.
        exposure: from 0 inside another sphere to 1 outside all.
        self_potential: what a unit charge feels of itself when it is wholly exposed.
    """

    def __init__(self, centres: Floats, radii: Floats, count: int, ranks: Ranks) -> None:
        self._centres, self._radii, self._count, self.ranks = centres, radii, count, ranks
        sphere, atoms = gen_grid.MakeAngularGrid(count), np.flatnonzero(radii)
        owners, sphere = np.repeat(atoms, count), np.tile(sphere, (len(atoms), 1))
        points = centres[owners] + radii[owners, None] * sphere[:, :3]
        point, _, depth, _ = self._overlaps(points, owners)
        exposure = np.ones(len(points))
        np.multiply.at(exposure, point, depth**3 * (10 - 15 * depth + 6 * depth**2))
        kept = np.flatnonzero(exposure > _BURIED)
        groups = sorted(compact_groups(points[kept], GROUP), key=len, reverse=True)
        kept = kept[np.concatenate(groups)]
        self.owners, self.normals, self.exposure = owners[kept], sphere[kept, :3], exposure[kept]
        whole_areas = 4 * np.pi * sphere[kept, 3] * radii[self.owners] ** 2
        exponents = pcm.XI[count] ** 2 / whole_areas
        self.charges = Charges(points[kept], exponents, ranks)
        self.areas, self.radii = whole_areas * self.exposure, radii[self.owners]
        self.self_potential = np.sqrt(2 / np.pi * exponents)

    def gradient(self, by_point: Floats, by_log_exposure: Floats | None = None) -> Floats:
        """The (n_atoms, 3) gradient, from those by each point's place and by ln(exposure)."""
        gradient = np.zeros_like(self._centres)
        np.add.at(gradient, self.owners, by_point)
        if by_log_exposure is not None:
            point, atom, depth, slopes = self._overlaps(self.charges.centres, self.owners)
            log_slope = 30 * (1 - depth) ** 2 / (depth * (10 - 15 * depth + 6 * depth**2))
            pushes = (by_log_exposure[point] * log_slope)[:, None] * slopes
            np.add.at(gradient, self.owners[point], pushes)
            np.subtract.at(gradient, atom, pushes)
        return gradient

    def _overlaps(self, points: Floats, owners: Indices) -> tuple[Indices, Indices, Floats, Floats]:
        """Points within other atoms: how far through the fading shell each is, and its slope."""
        ratio = np.sqrt(self._count / 14)
        width = self._radii / ratio
        inner = self._radii - (0.5 + ratio - np.sqrt(ratio**2 - 1 / 28)) * width
        pairs = KDTree(points).sparse_distance_matrix(
            KDTree(self._centres), (inner + width).max(), output_type="ndarray"
        )
        pairs = pairs[
            (pairs["v"] < (inner + width)[pairs["j"]]) & (owners[pairs["i"]] != pairs["j"])
        ]
        point, atom, distance = pairs["i"], pairs["j"], pairs["v"]
        depth = ((distance - inner[atom]) / width[atom]).clip(0, 1)
        scale = (distance * width[atom]).clip(1e-300)
        return point, atom, depth, (points[point] - self._centres[atom]) / scale[:, None]
