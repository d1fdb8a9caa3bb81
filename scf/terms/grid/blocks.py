"""What the grids of molecules and crystals share: weighted points, in compact blocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import WIDTH, aligned_empty
from integrals.flat import starts_of
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import parallel_map
from integrals.periodic import MOLECULE, Supercell
from integrals.points import PointBlocks, as_block, compact_groups
from scf.terms.grid.contraction import DOUBLE, SINGLE, Contraction
from scf.terms.grid.orbitals import OrbitalValues

BLOCK_POINTS = 376
"""Enough for BLAS, yet compact. Not a power of two, so that rows do not collide in the cache."""

_CROWD_RADIUS = 8.0
_MARGIN = 7.0  # in the αr² from which a primitive is below the threshold


class Block(NamedTuple):
    """Neighbouring points. Those added to fill the last lanes have no weight."""

    span: slice  # among the points of this rank's blocks, end to end
    points: Floats  # (3, n)
    weights: Floats
    places: Indices  # of the real points, among those of all atomic grids
    shells: Indices
    functions: Indices


class Grid(ABC):
    """Points and weights in compact blocks. Each `tile` points of a block are neighbours.

    A block leaves out the functions whose overlap on it with any other is below `threshold`.

    Attributes:
        basis: the functions that the blocks count. In a crystal they sit on images of the atoms.
        in_one_cell, folded: the functions of one cell, and for each of `basis` its place in the
            `supercell`.
        copies: how many points one stands for, at most, by symmetry.
        owners: for each point of all atomic grids, the atom with which it moves.
        blocks: this rank's share. `points`, `weights` and `places` hold theirs, end to end.
        selections: so do these: the shells, their magnitudes, and where each block's begin.
    """

    contraction: Contraction
    supercell: Supercell = MOLECULE
    in_one_cell: Basis
    folded: Indices
    copies = 1
    precision, precision_of_changes = DOUBLE, SINGLE
    owners: Indices

    def __init__(
        self,
        basis: Basis,
        points: Floats,
        weights: Floats,
        kept: Indices,
        threshold: float,
        ranks: Ranks,
        size: int = BLOCK_POINTS,
        tile: int = WIDTH,
    ) -> None:
        reach = _MARGIN - math.log(threshold + 1e-100) if self.supercell.is_periodic else math.inf
        self.basis, self._ranks = basis, ranks
        self.orbitals = OrbitalValues(basis, self.precision, reach)
        groups = [kept[group] for group in compact_groups(points[kept], size // tile * tile)]
        # A block's cost grows with the atoms around it.
        middles = np.array([points[places[0]] for places in groups])
        crowds = KDTree(basis.centres).query_ball_point(middles, _CROWD_RADIUS, return_length=True)

        def block(group: Indices) -> tuple[Block, Indices]:
            places = np.sort(group)  # neighbours in a patch then share their lanes
            if tile > WIDTH:
                places = places[np.concatenate(compact_groups(points[places], tile))]
            filled = as_block(points[places], tile)
            padded = aligned_empty(filled.shape[1])
            padded[: len(places)], padded[len(places) :] = abs(weights[places]), 0.0
            selection = self.orbitals.select(filled, padded, threshold)
            padded[: len(places)] = weights[places]  # some Lebedev weights are negative
            return Block(slice(0), filled, padded, places, *selection[:2]), selection.magnitudes

        share = ranks.own(groups, crowds + basis.n_atoms / 4)
        found = [one for one in parallel_map(block, share) if len(one[1])]
        self.points = PointBlocks([block.points for block, _ in found])
        first, ends = starts_of([len(sizes) for _, sizes in found]), self.points.first.tolist()
        shells = np.concatenate([np.empty(0, np.int64), *(block.shells for block, _ in found)])
        magnitudes = np.concatenate([np.empty(0, np.int16), *(sizes for _, sizes in found)])
        if not self.supercell.is_periodic:
            magnitudes[:] = 1  # so that every two functions meet
        self.selections = shells, magnitudes, first
        self.weights, self.places = aligned_empty(ends[-1]), np.zeros(ends[-1], np.int32)
        self.blocks = list[Block]()
        for n, (old, _) in enumerate(found):
            span, own = slice(ends[n], ends[n + 1]), shells[first[n] : first[n + 1]]
            self.weights[span], real = old.weights, self.places[span][: len(old.places)]
            real[:] = old.places
            self.blocks.append(
                Block(span, self.points[n], self.weights[span], real, own, old.functions)
            )
        self.most_functions = max((len(block.functions) for block in self.blocks), default=0)

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """That of a density matrix of one spin."""
        return self.in_one_cell.size, self.supercell.size * self.in_one_cell.size

    def decades_for(self, change: Floats) -> int:
        """By how many the functions count less in this change of the density matrix."""
        return 0

    def sum(self, values: Floats) -> Floats:
        """The sum over the whole grid, of what each rank has summed over its blocks."""
        return self._ranks.sum(values)

    def sum_over(self, functions: Basis, integrals: Floats) -> Floats:
        """The same for one integral with each of these functions on the atoms."""
        return self.sum(integrals)

    def integrate(self, values: Floats) -> float:
        """The integral of a function that is given at the points of all blocks, end to end."""
        return float(self.sum(np.array([values @ self.weights]))[0])

    def gradient(self, by_atom: Floats, by_point: Floats, integrand: Floats) -> Floats:
        """That of Σ weight · integrand, given its derivatives by the `basis` and the points."""
        moved = self._through_functions(by_atom) + self.through_points(by_point)
        return self.sum(moved) + self._through_weights(integrand)

    @abstractmethod
    def through_points(self, by_point: Floats) -> Floats:
        """This rank's part of a gradient, from the (3, n) derivatives by its points."""

    def _through_functions(self, by_atom: Floats) -> Floats:
        return by_atom

    @abstractmethod
    def _through_weights(self, integrand: Floats) -> Floats: ...
