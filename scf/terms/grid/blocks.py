"""A molecular grid: atomic grids, weighted and regrouped into compact blocks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import WIDTH, aligned_empty
from integrals.flat import starts_of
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

    span: slice  # among the points of this rank's blocks, end to end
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
        self.basis, self.orbitals, self._ranks = basis, OrbitalValues(basis), ranks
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

        def block(group: Indices) -> Block:
            places = np.sort(group)  # neighbours in a patch then share their lanes
            if tile > WIDTH:
                places = places[np.concatenate(compact_groups(points[places], tile))]
            filled = as_block(points[places], tile)
            padded = aligned_empty(filled.shape[1])
            padded[: len(places)], padded[len(places) :] = abs(weights[places]), 0.0
            shells, functions = self.orbitals.select(filled, padded, threshold)
            padded[: len(places)] = weights[places]  # some Lebedev weights are negative
            return Block(slice(0), filled, padded, places, shells, functions)

        blocks = [found for found in parallel_map(block, groups) if len(found.shells)]
        ends = starts_of([len(found.weights) for found in blocks]).tolist()
        self.weights = aligned_empty(ends[-1])
        self.blocks = []
        for found, span in zip(blocks, map(slice, ends, ends[1:]), strict=True):
            self.weights[span] = found.weights
            self.blocks.append(found._replace(span=span, weights=self.weights[span]))

    def sum(self, values: Floats) -> Floats:
        """The sum over the whole grid, of what each rank has summed over its blocks."""
        return self._ranks.sum(values)

    def integrate(self, values: Floats) -> float:
        """The integral of a function that is given at the points of all blocks, end to end."""
        return float(self.sum(np.array([values @ self.weights]))[0])

    def weight_gradient(self, integrand: Floats) -> Floats:
        """The gradient of Σ weight · integrand through the weights. `integrand` goes by place."""
        gradient = ThreadSums(self.basis.n_atoms, 3)

        def add(patch: _Patch) -> None:
            points = self._points(patch)
            values = np.zeros(points.shape[1])
            values[: len(patch.volumes)] = patch.volumes * integrand[patch.places]
            self._partition.add_gradient(patch.owner, points, values, gradient.local)

        parallel_map(add, self._patches)
        return self.sum(gradient.total())

    def _points(self, patch: _Patch) -> Floats:
        return as_block(patch.offsets + self.basis.centres[patch.owner])

    def _shares(self) -> Floats:
        shares = np.zeros(len(self.owners))

        def fill(patch: _Patch) -> None:
            found = self._partition.shares(patch.owner, self._points(patch))
            shares[patch.places] = found[: len(patch.volumes)]

        parallel_map(fill, self._patches)
        return self.sum(shares)


def _atomic_patches(mol: Any, level: Level) -> list[_Patch]:
    """Each atom's grid in patches, within which neighbours in the list are close in space."""
    patches, start, pieces = [], 0, {}
    for atom, (offsets, volumes) in enumerate(atomic_grids(mol, level)):
        if (label := mol.atom_symbol(atom)) not in pieces:
            order = np.concatenate(compact_groups(offsets, 32))
            parts = np.split(order, range(_PATCH_POINTS, len(order), _PATCH_POINTS))
            pieces[label] = [(offsets[part], volumes[part]) for part in parts]
        for part_offsets, part_volumes in pieces[label]:
            patches.append(
                _Patch(atom, slice(start, start + len(part_volumes)), part_offsets, part_volumes)
            )
            start += len(part_volumes)
    return patches
