"""A molecular grid: atomic grids, weighted and regrouped into compact blocks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import WIDTH, aligned_empty
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.points import as_block, compact_groups
from scf.terms.grid.atomic import Level, atomic_grids, cell_radii
from scf.terms.grid.becke import Partition
from scf.terms.grid.orbitals import OrbitalValues

BLOCK_POINTS = 376
"""Enough for BLAS, yet compact. Not a power of two, so that rows do not collide in the cache."""

_PATCH_POINTS = 1024
_NEGLIGIBLE_SHARE = 1e-10
_CROWD_RADIUS = 8.0


class Block(NamedTuple):
    """Neighbouring points. Those added to fill the last lanes have no weight."""

    number: int
    points: Floats  # (3, n)
    weights: Floats
    places: Indices  # of the real points, among those of all atomic grids
    shells: Indices
    functions: Indices


class _Patch(NamedTuple):
    """Neighbouring points of one atom's grid."""

    owner: int
    places: slice
    offsets: Floats  # (n, 3), from the atom
    volumes: Floats


class Grid:
    """The points and Becke weights of a molecule. Each `tile` points of a block are neighbours.

    A block leaves out the functions whose overlap on it with any other is below `threshold`.
    """

    def __init__(
        self,
        mol: Any,
        basis: Basis,
        level: Level,
        threshold: float,
        ranks: Ranks = ALONE,
        tile: int = WIDTH,
    ) -> None:
        self.basis, self.orbitals, self.ranks = basis, OrbitalValues(basis), ranks
        self._partition = Partition.of(basis.centres, cell_radii(basis.symbols, level))
        patches = _atomic_patches(mol, level)
        self._patches = ranks.own(patches)
        self.owners = np.repeat([p.owner for p in patches], [len(p.volumes) for p in patches])

        shares = self._shares()
        kept = np.flatnonzero(shares > _NEGLIGIBLE_SHARE)
        points = np.concatenate([patch.offsets for patch in patches]) + basis.centres[self.owners]
        weights = shares * np.concatenate([patch.volumes for patch in patches])
        size = BLOCK_POINTS // tile * tile
        groups = [kept[group] for group in compact_groups(points[kept], size)]
        # A block's cost grows with the atoms around it.
        middles = np.array([points[places[0]] for places in groups])
        crowds = KDTree(basis.centres).query_ball_point(middles, _CROWD_RADIUS, return_length=True)
        groups = ranks.own(groups, crowds + basis.n_atoms / 4)

        def block(number: int) -> Block:
            places = np.sort(groups[number])  # neighbours in a patch then share their lanes
            if tile > WIDTH:
                places = places[np.concatenate(compact_groups(points[places], tile))]
            own = as_block(points[places], tile)
            padded = aligned_empty(own.shape[1])
            padded[: len(places)], padded[len(places) :] = abs(weights[places]), 0.0
            shells, functions = self.orbitals.select(own, padded, threshold)
            padded[: len(places)] = weights[places]  # some Lebedev weights are negative
            return Block(number, own, padded, places, shells, functions)

        self.blocks = [own for own in parallel_map(block, range(len(groups))) if len(own.shells)]

    def weight_gradient(self, integrand: Floats) -> Floats:
        """The gradient of Σ weight · integrand through the weights. `integrand` goes by place."""
        gradient = ThreadSums(self.basis.n_atoms, 3)

        def add(patch: _Patch) -> None:
            points = self._points(patch)
            values = np.zeros(points.shape[1])
            values[: len(patch.volumes)] = patch.volumes * integrand[patch.places]
            self._partition.add_gradient(patch.owner, points, values, gradient.own)

        parallel_map(add, self._patches)
        return self.ranks.sum(gradient.total())

    def _points(self, patch: _Patch) -> Floats:
        return as_block(patch.offsets + self.basis.centres[patch.owner])

    def _shares(self) -> Floats:
        shares = np.zeros(len(self.owners))

        def fill(patch: _Patch) -> None:
            own = self._partition.shares(patch.owner, self._points(patch))
            shares[patch.places] = own[: len(patch.volumes)]

        parallel_map(fill, self._patches)
        return self.ranks.sum(shares)


def _atomic_patches(mol: Any, level: Level) -> list[_Patch]:
    """Each atom's grid in patches, within which neighbours in the list are close in space."""
    patches, start, pieces = [], 0, {}
    for atom, (offsets, volumes) in enumerate(atomic_grids(mol, level)):
        if (label := mol.atom_symbol(atom)) not in pieces:
            order = np.concatenate(compact_groups(offsets, 32))
            parts = np.split(order, range(_PATCH_POINTS, len(order), _PATCH_POINTS))
            pieces[label] = [(offsets[part], volumes[part]) for part in parts]
        for own_offsets, own_volumes in pieces[label]:
            patches.append(
                _Patch(atom, slice(start, start + len(own_volumes)), own_offsets, own_volumes)
            )
            start += len(own_volumes)
    return patches
