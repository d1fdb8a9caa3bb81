"""How a crystal's zone is sampled: its mesh, its symmetry, and the supercell of its matrices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.periodic import KPoints, Supercell
from integrals.periodic.bonds import Bonds, DenseKPoints
from integrals.periodic.meshes import Axes, mesh_within, multiple_of_width
from integrals.periodic.symmetry import IrreducibleKPoints, SpaceGroup, stars_of
from lri.pairs.screening import overlap_range
from scf.inputs.cell import kinds_in_crystal, moved
from scf.inputs.functionals import Functional

_LAST_OVERLAP = 1e-10
_SCREENED = 3.0  # the ωr from which exchange is negligible


def reach_of(basis: Basis, functional: Functional) -> float:
    """The longest bond that has a block in the Fock matrix."""
    pairs = itertools.combinations_with_replacement([kind for kind in basis.kinds if kind.size], 2)
    reach = max(overlap_range(a, b, _LAST_OVERLAP) for a, b in pairs)
    return max(reach, _SCREENED / functional.omega) if functional.is_hybrid else reach


class Sampling:
    """The k-points of a `mesh`, for matrices whose blocks end at `reach`.

    Args:
        symmetry: how far from their symmetric places atoms may be. With zero it is not used.
        cells: the counts of `supercell`, if they are given.

    Attributes:
        mol: the crystal, with its atoms and its cell exactly in their symmetric places.
        supercell: that of the matrices. It is the mesh's, unless that is wider than they need.
        group: None at Γ alone, where a molecule in a box must be free to break its symmetry.
    """

    def __init__(
        self,
        mol: Any,
        mesh: Sequence[int],
        reach: float,
        symmetry: float,
        cells: Sequence[int] = (),
    ) -> None:
        cell, self.mol, self.reach, self.group = mol.crystal.cell, mol, reach, None
        self.mesh = Supercell(cell.vectors, mesh)
        cells = cells or mesh_within(self.mesh, cell.periodic, 2 * reach)
        if self.mesh.size > 1 and symmetry:
            group = SpaceGroup.of(self.mesh, mol.atom_coords(), kinds_in_crystal(mol), symmetry)
            if len((group := group.keeping(cells)).cosets) * len(group.translations) > 1:
                self.group, vectors, centres = group.made_exact(cell.vectors, mol.atom_coords())
                self.mol, self.mesh = moved(mol, centres, vectors), Supercell(vectors, mesh)
        self.supercell = Supercell(self.mesh.vectors, cells)
        self._basis = Basis.from_pyscf(self.mol)

    def has_bonds_along(self, axes: Axes) -> bool:
        """Whether the matrices can be summed at any k along these axes."""
        return multiple_of_width(self.supercell, axes, 2 * self.reach) == self.supercell.mesh

    @cached_property
    def bonds(self) -> Bonds:
        """Those of the matrices' blocks. A dense mesh sums them so often that it takes fewer."""
        is_dense = self.mesh.size > self.supercell.size
        return Bonds(self.supercell, self._basis, self.reach if is_dense else math.inf)

    def between(self, axes: Axes) -> tuple[Floats, Floats]:
        """The fractions and weights of the mesh that is shifted by half a step along these axes."""
        mesh, odd = self.mesh, np.array(axes, dtype=int)
        double, points = (
            Supercell(mesh.vectors, mesh.mesh * (1 + odd)),
            mesh.cells * (1 + odd) + odd,
        )
        if self.group:
            stars = stars_of(double, self.group, points).min(axis=0)
        else:
            stars = np.minimum(double.classes(points), double.classes(-points))
        kpoints = KPoints(double, stars)
        return kpoints.fractions, kpoints.weights / kpoints.weights.sum()

    @property
    def count(self) -> int:
        """About the number of `kpoints`, without the work of listing them."""
        return 1 + int(1.5 * self.mesh.size / max(len(self.group.cosets) if self.group else 0, 3))

    @cached_property
    def kpoints(self) -> KPoints:
        """Those that differ by more than symmetry and time reversal."""
        supercell, group = self.supercell, self.group
        coarse = IrreducibleKPoints(supercell, group, self._basis) if group else KPoints(supercell)
        if supercell.mesh == self.mesh.mesh:
            return coarse
        stars = stars_of(self.mesh, group).min(axis=0) if group else None
        return DenseKPoints(self.mesh, stars, self.bonds, coarse)
