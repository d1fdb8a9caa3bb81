"""A crystal's grid: the atomic grids of one cell, with weights that suit a dense solid.

Becke's cells are wrong by up to 0.4 mHa per atom there. Each atom's share of a point is instead
p(r_A) / Σ_B p(r_B) over all images of the atoms, with p = (1 + a⁶/r⁶) exp(-br²) brought smoothly to
zero. The power keeps other atoms' points out of a core. The Gaussian lets the grids overlap softly
in the holes of a metal, where any power or exponential leaves errors of 0.1 mHa. Hydrogen's p
falls faster, so that its few points stay out of its neighbours. The `partition` of the spheres has
the a and b of hydrogen and helium, and then of all other elements.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.lanes import WIDTH
from integrals.library.elements import atomic_number
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import parallel_map
from integrals.periodic import Supercell
from integrals.periodic.symmetry import SpaceGroup
from integrals.points import as_block, compact_groups
from scf.terms.grid.atomic import Level, Spheres, atomic_grids
from scf.terms.grid.bloch import BlochContraction
from scf.terms.grid.blocks import BLOCK_POINTS, Grid
from scf.terms.grid.contraction import MIXED, ROUNDED, SINGLE
from scf.terms.grid.staircase import StaircaseContraction
from scf.terms.grid.superposition import Superposition

REACH = 12.0
"""In bohr: where p ends, and with it each atom's grid."""

_NUCLEUS = 0.02  # bohr; within it p levels off
_NEGLIGIBLE_SHARE = 1e-8
_END = 1e-60  # a p that is always negligible
_LOOSEST = 1e-4  # the threshold for a change, however small
_MANY_FUNCTIONS = 300  # a smaller cell adds up too many images of each for single precision
_LOOSE = 1e-6  # a threshold from which rounding does not matter
_MESH_BLOCK_POINTS = 184  # the functions of many cells must stay in the cache
_SPARSE_BLOCK_POINTS = 248  # a block of a loose grid is wide, and meets many functions
_SAMPLE = 40  # blocks, which show the cheaper contraction
_GENERIC = np.array([1.0, 0.7548776662, 0.5698402910])  # tells points on a sphere apart
_PROBES = np.outer(np.arange(800), [0.8191725134, 0.6710436067, 0.5497004779]) % 1  # fill a cell


class PeriodicGrid(Grid):
    """With a `group`, one point stands for all that the group makes of it.

    Only a symmetric integrand is then integrated, and matrices and gradients need symmetrising.
    A `rough` one screens small changes more loosely, and at Γ alone takes single precision.
    """

    def __init__(
        self,
        mol: Any,
        basis: Basis,
        level: Spheres,
        threshold: float,
        ranks: Ranks,
        supercell: Supercell,
        group: SpaceGroup | None = None,
        tile: int = WIDTH,
        rough: bool = False,
    ) -> None:
        self.supercell, self._n_atoms, self.group = supercell, basis.n_atoms, group
        self._smallest_change = min(threshold / _LOOSEST, 1.0) if rough else 1.0
        self.copies = len(group.cosets) * len(group.translations) if group else 1
        self.owners, offsets, volumes = _atomic_points(mol, level, group)
        points = supercell.wrapped(basis.centres[self.owners] + offsets)
        self._centres = points - offsets  # the image of its owner with which each point moves
        kinds = np.array(
            [atomic_number(mol.atom_symbol(atom)) > 2 for atom in range(mol.natm)], int
        )
        functions = [partial(_p, *shape) for shape in level.partition]
        partition = partial(Superposition, supercell, basis.centres, kinds, functions)
        # Only where there is a vacuum do the far ends of p count.
        probes = as_block(supercell.wrapped(_PROBES @ supercell.vectors))
        least = partition(_END).values([probes]).min()
        self._partition = partition(max(_END, 1e-3 * threshold * least))
        radii = np.linalg.norm(offsets, axis=1)
        of_kind = [self._partition.of_one_atom(kind, radii) for kind in range(len(functions))]
        own, negligible = (
            np.choose(kinds[self.owners], of_kind),
            max(_NEGLIGIBLE_SHARE, 0.1 * threshold),
        )
        self._sums = self._sums_at(points, np.flatnonzero(own > 0.1 * negligible * least), ranks)
        shares = np.divide(own, self._sums, out=np.zeros(len(own)), where=self._sums > 0)

        smallest = min(kind.packed.exponents[0] for kind in basis.kinds if kind.size)
        self._images = images = supercell.images(
            basis.centres, 1 + math.sqrt(-math.log(min(threshold, 1e-3) + 1e-16) / smallest)
        )
        on_atoms = basis.atoms
        on_images = Basis([on_atoms[atom] for atom in images.atoms], images.places)
        sizes = np.diff(on_images.offsets)
        in_cell = np.arange(on_images.size) + np.repeat(
            basis.offsets[images.atoms] - on_images.offsets[:-1], sizes
        )
        cells = np.repeat(supercell.classes(images.cells), sizes)
        self.in_one_cell, self.folded = basis, cells * basis.size + in_cell
        if rough and supercell.size == 1 and threshold >= _LOOSE:
            self.precision = SINGLE
        elif rough and supercell.size == 1 and basis.size >= _MANY_FUNCTIONS:
            self.precision = MIXED
        else:
            self.precision_of_changes = ROUNDED
        self.contraction = stairs = StaircaseContraction(supercell, basis.size, self.folded)
        size = BLOCK_POINTS if supercell.size == 1 else _MESH_BLOCK_POINTS
        if self.precision == SINGLE and basis.size >= _MANY_FUNCTIONS:
            size = _SPARSE_BLOCK_POINTS
        kept = np.flatnonzero(shares > negligible)
        super().__init__(on_images, points, shares * volumes, kept, threshold, ranks, size, tile)
        if supercell.size > 1:
            sums = BlochContraction(supercell, basis, images, in_cell)
            (shells, magnitudes, first), costs = self.selections, np.zeros(2)
            sizes = np.diff(self.orbitals.tables.flat.first_function)
            for n in range(0, len(self.blocks), len(self.blocks) // _SAMPLE + 1):
                part = slice(first[n], first[n + 1])
                block = self.blocks[n].functions, np.repeat(magnitudes[part], sizes[shells[part]])
                costs += sums.products_in(*block), stairs.products_in(*block)
            if np.less(*ranks.sum(costs)):
                self.contraction = sums

    def _sums_at(self, points: Floats, chosen: Indices, ranks: Ranks) -> Floats:
        """Σ p at the chosen points, and zero at the others."""
        groups = [chosen[near] for near in ranks.own(compact_groups(points[chosen], BLOCK_POINTS))]
        sums = np.zeros(len(points))
        if groups:  # all but the last fill their lanes
            values = self._partition.values(
                parallel_map(lambda near: as_block(points[near]), groups)
            )
            places = np.concatenate(groups)
            sums[places] = values[: len(places)]
        return ranks.sum(sums)

    def decades_for(self, change: Floats) -> int:
        size = np.clip(max(change.max(), -change.min()), self._smallest_change, 1.0)
        return int(1e-9 - 0.5 * math.log10(size))

    def through_points(self, by_point: Floats) -> Floats:
        return self.supercell.gradient(self._n_atoms, *self._movers, by_point.T)

    @cached_property
    def _movers(self) -> tuple[Indices, Floats]:
        return self.owners[self.places], self._centres[self.places]

    def sum_over(self, functions: Basis, integrals: Floats) -> Floats:
        integrals = self.sum(integrals)
        for projector in self.group.projectors(functions) if self.group else ():
            integrals = projector @ integrals
        return integrals

    def moving(self, at_rest: Floats, by_point: Floats) -> Floats:
        """A whole gradient, from this rank's with the points at rest and that by the points."""
        return self.sum(at_rest + self.through_points(by_point))

    def _through_functions(self, by_atom: Floats) -> Floats:
        return self._images.gradient(by_atom)

    def _through_weights(self, integrand: Floats) -> Floats:
        """A point keeps its distance from its own atom, so only the sum below p changes."""
        by_sum = -self.weights * integrand / self._sums[self.places].clip(_END)
        return self.moving(*self._partition.gradient(self.points, by_sum))


def _p(a: float, b: float, r: Floats) -> Floats:
    core = 1 + (a * a / (r * r + _NUCLEUS**2)) ** 3
    return core * np.exp(-b * r * r) * (1 - (r / REACH) ** 2).clip(0) ** 3


def _atomic_points(
    mol: Any, level: Level, group: SpaceGroup | None
) -> tuple[Indices, Floats, Floats]:
    """Each point's atom, its offset from that, and its volume with those that it stands for."""
    orbits = np.bincount(group.representatives) if group else np.ones(mol.natm, int)
    grids, parts = atomic_grids(mol, level), []
    for atom in np.flatnonzero(orbits).tolist():
        offsets, volumes = grids[atom]
        radii, counts = np.linalg.norm(offsets, axis=1), orbits[atom]
        kept = (radii < 0.97 * REACH) & (volumes != 0)
        if group:
            keys = (
                offsets
                @ (_GENERIC @ np.rint(group.site_rotations(atom))).T
                / radii.clip(1e-30)[:, None]
            )
            first = (offsets @ _GENERIC / radii.clip(1e-30))[:, None]
            kept &= (keys < first + 1e-11).all(axis=1)
            counts = counts * keys.shape[1] / (abs(keys - first) < 1e-11).sum(axis=1)
        parts.append((np.full(kept.sum(), atom), offsets[kept], (counts * volumes)[kept]))
    owners, offsets, volumes = map(np.concatenate, zip(*parts, strict=True))
    return owners, offsets, volumes
