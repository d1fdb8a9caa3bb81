"""A molecule's grid: atomic grids with Becke's weights."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import WIDTH
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.periodic import MOLECULE
from integrals.points import as_block, compact_groups
from scf.terms.grid.atomic import Level, atomic_grids, cell_radii
from scf.terms.grid.becke import Partition
from scf.terms.grid.blocks import Grid
from scf.terms.grid.staircase import StaircaseContraction

_PATCH_POINTS = 1024
NEGLIGIBLE_SHARE = 1e-10


class Patch(NamedTuple):
    """Neighbouring points of one atom's grid."""

    owner: int
    places: slice
    offsets: Floats  # (n, 3), from the atom
    volumes: Floats


class MolecularGrid(Grid):
    """The points of one of PySCF's levels, or of our own spheres."""

    def __init__(
        self,
        mol: Any,
        basis: Basis,
        level: Level,
        threshold: float,
        ranks: Ranks = ALONE,
        tile: int = WIDTH,
    ) -> None:
        self.in_one_cell, self.folded = basis, np.arange(basis.size)
        self.contraction = StaircaseContraction(MOLECULE, basis.size, self.folded)
        self._partition = Partition.of(basis.centres, cell_radii(basis.symbols, level))
        patches = atomic_patches(mol, level)
        self._patches = ranks.own(patches)
        self.owners = np.repeat([p.owner for p in patches], [len(p.volumes) for p in patches])
        shares = ranks.sum(self._shares())
        points = np.concatenate([patch.offsets for patch in patches]) + basis.centres[self.owners]
        weights = shares * np.concatenate([patch.volumes for patch in patches])
        kept = np.flatnonzero(shares > NEGLIGIBLE_SHARE)
        super().__init__(basis, points, weights, kept, threshold, ranks, tile=tile)

    def through_points(self, by_point: Floats) -> Floats:
        return MOLECULE.gradient(
            self.basis.n_atoms, self.owners[self.places], by_point.T, by_point.T
        )

    def _through_weights(self, integrand: Floats) -> Floats:
        by_place = self.sum(
            np.bincount(self.places, integrand * (self.weights != 0), len(self.owners))
        )
        gradient = ThreadSums(self.basis.n_atoms, 3)

        def add(patch: Patch) -> None:
            points = self._points(patch)
            values = np.zeros(points.shape[1])
            values[: len(patch.volumes)] = patch.volumes * by_place[patch.places]
            gradient.local[:] += self._partition.gradient(patch.owner, points, values)

        parallel_map(add, self._patches)
        return self.sum(gradient.total())

    def _points(self, patch: Patch) -> Floats:
        return as_block(patch.offsets + self._partition.centres[patch.owner])

    def _shares(self) -> Floats:
        shares = np.zeros(len(self.owners))

        def fill(patch: Patch) -> None:
            found = self._partition.shares(patch.owner, self._points(patch))
            shares[patch.places] = found[: len(patch.volumes)]

        parallel_map(fill, self._patches)
        return shares


@lru_cache(32)
def _neighbours_together(offsets: bytes) -> Indices:
    """An order of one atom's points. It serves every geometry of a trajectory."""
    return np.concatenate(compact_groups(np.frombuffer(offsets).reshape(-1, 3), 32))


def atomic_patches(mol: Any, level: Level) -> list[Patch]:
    """Each atom's grid in patches, within which neighbours in the list are close in space."""
    patches, start, pieces = [], 0, {}
    for atom, (offsets, volumes) in enumerate(atomic_grids(mol, level)):
        if (label := mol.atom_symbol(atom)) not in pieces:
            order = _neighbours_together(offsets.tobytes())
            parts = np.split(order, range(_PATCH_POINTS, len(order), _PATCH_POINTS))
            pieces[label] = [(offsets[part], volumes[part]) for part in parts]
        for part_offsets, part_volumes in pieces[label]:
            patches.append(
                Patch(atom, slice(start, start + len(part_volumes)), part_offsets, part_volumes)
            )
            start += len(part_volumes)
    return patches
