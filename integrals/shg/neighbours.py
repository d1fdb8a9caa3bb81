"""Lists of the atom pairs within an operator's reach, in a molecule or a lattice, and their blocks.

The time to make them grows as their length.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.limits import FURTHEST_ATOM, real_array
from integrals.shells import AtomBasis
from integrals.shg.operators import Operator
from integrals.shg.pairs import Sites
from integrals.shg.two_centre import Use, plan_pair

_SAMPLES = 96
_MARGIN = 10.0  # on the exponent at which primitives are skipped, for their number and weights
_MOST_IMAGES = 20_000_000
_THINNEST_CELL = 1e-6  # bohr, so that the number of any atom's cell fits an integer
_UNIT_BALL = 1.0, 2.0, math.pi, 4 * math.pi / 3  # by dimension
_FULLEST_SHELL = 1, 3, 13, 49  # images at about one distance; a cubic lattice has 48 alike
_NOTHING = np.empty(0)


class Lattice(NamedTuple):
    """From none to three cell vectors as rows, with the length, area or volume of the cell."""

    vectors: Floats
    reciprocal: Floats  # as columns, without 2π
    volume: float

    @staticmethod
    def of(vectors: ArrayLike | None) -> Lattice:
        """Checked. None stands for a molecule."""
        if vectors is None:
            return Lattice(np.empty((0, 3)), np.empty((3, 0)), 1.0)
        rows = np.array(real_array(vectors, "the lattice", FURTHEST_ATOM), ndmin=2)
        if rows.shape not in ((1, 3), (2, 3), (3, 3)):
            raise ValueError("the lattice must be one to three cell vectors, as rows of 3")
        left, sizes, right = np.linalg.svd(rows, full_matrices=False)
        if sizes[-1] <= 1e-8 * sizes[0]:
            raise ValueError("the lattice's vectors must be linearly independent")
        if sizes[-1] < _THINNEST_CELL:
            raise ValueError(f"the lattice's cell must be at least {_THINNEST_CELL:g} bohr thick")
        return Lattice(rows, right.T / sizes @ left.T, float(sizes.prod()))

    @property
    def radius(self) -> float:
        """No place in a cell is further from its middle."""
        return 0.5 * float(np.linalg.norm(self.vectors, axis=1).sum())

    def cells_of(self, places: Floats) -> Indices:
        """For each place, the nearest cell."""
        return np.rint(places @ self.reciprocal).astype(np.int64)

    def cells_within(self, reach: float, atoms: int = 1) -> Indices:
        """A box of all cells that may come so near to the first. Each is to hold `atoms`."""
        extents = np.floor(reach * np.linalg.norm(self.reciprocal, axis=0) + 1)
        if np.prod(2 * extents + 1) * atoms > _MOST_IMAGES:
            raise ValueError(
                f"the lattice sum reaches {reach:.4g} bohr, over too many cells; "
                "lower the precision, or use a shorter range or less skewed cell vectors"
            )
        shape = tuple((2 * extents + 1).astype(int))
        return np.indices(shape).reshape(len(shape), math.prod(shape)).T - extents.astype(np.int64)


class Kinds(NamedTuple):
    """One operator between two kinds of atom, to an absolute precision."""

    operator: Operator
    a: AtomBasis
    b: AtomBasis
    deriv: bool
    precision: float

    @property
    def size(self) -> int:
        """The numbers of one pair."""
        return self.a.size * self.b.size * (1 + 3 * self.deriv)

    def blocks(self, separations: Floats) -> Floats:
        """[value or gradient, pair, function of a, function of b] for these R_a - R_b."""
        count, plan = len(separations), plan_pair(*self[:4])
        out = np.empty((1 + 3 * self.deriv, count, self.a.size, self.b.size))
        origin, places = np.zeros((1, 3)), np.array(separations, order="C")
        origin.flags.writeable = places.flags.writeable = False  # as the kernel was compiled for
        rows, columns = self.a.size * np.arange(count + 1), np.array([0, self.b.size])
        pairs = np.zeros((count, 2), dtype=np.int64)
        pairs[:, 0] = np.arange(count)
        sites = Sites(places, origin, rows, columns)
        plan.run(Use.STORE, sites, pairs, self._cutoff, _NOTHING, out.reshape(-1))
        return out

    @property
    def _cutoff(self) -> float:
        degree = self.a.max_l + self.b.max_l + self.deriv + 2 * self.operator.power
        return max(-math.log(self.precision), 0.0) + _MARGIN + 2 * degree + 4 * self.operator.power

    def reach(self, lattice: Lattice) -> float:
        """The distance beyond which all images of a block add up to less than the precision."""
        return _reach(self, len(lattice.vectors), lattice.volume)


@lru_cache(maxsize=1024)
def _reach(kinds: Kinds, dimension: int, volume: float) -> float:
    """Measured along one ray, since turning a pair keeps the norm of its block."""
    decay = plan_pair(*kinds[:4]).contraction.slowest_decay
    radii = np.linspace(0, math.sqrt(kinds._cutoff / decay), _SAMPLES + 1)
    norms = np.sqrt((kinds.blocks(np.outer(radii[:-1], [0, 0, 1.0])) ** 2).sum(axis=(0, 2, 3)))
    images = np.diff(_UNIT_BALL[dimension] * radii**dimension) / volume
    tails = _FULLEST_SHELL[dimension] * norms + np.cumsum((norms * images)[::-1])[::-1]
    return float(radii[np.flatnonzero(tails > kinds.precision).max(initial=-1) + 1])


class Request(NamedTuple):
    """A checked call for a sparse matrix or a lattice sum."""

    operator: Operator
    a: Basis
    b: Basis
    deriv: bool
    lattice: Lattice
    kpoints: Floats | None
    precision: float

    def groups(self) -> Iterator[tuple[int, int, Kinds]]:
        """Each kind of a with each kind of b, and their numbers, if both have functions."""
        for (i, a), (j, b) in itertools.product(enumerate(self.a.kinds), enumerate(self.b.kinds)):
            if a.size and b.size:
                yield i, j, Kinds(self.operator, a, b, self.deriv, self.precision)


class Pairs(NamedTuple):
    """For each pair: the atom of a, that of b, and the cell into which the latter is moved."""

    first: Indices
    second: Indices
    cells: Indices

    def separations(self, a: Basis, b: Basis, lattice: Lattice) -> Floats:
        """R_a - R_b"""
        return a.centres[self.first] - b.centres[self.second] - self.cells @ lattice.vectors


class Neighbours:
    """Finds the images of the atoms of one kind in `b` that lie within `reach` of other atoms."""

    def __init__(self, b: Basis, kind: int, lattice: Lattice, reach: float) -> None:
        from scipy.spatial import KDTree

        self._atoms, self._lattice, self._reach = b.members[kind], lattice, reach
        self._homes = lattice.cells_of(b.centres[self._atoms])
        self._cells = lattice.cells_within(reach, len(self._atoms))
        at_home = b.centres[self._atoms] - self._homes @ lattice.vectors
        images = (self._cells @ lattice.vectors)[:, None] + at_home
        self._tree = KDTree(images.reshape(-1, 3), balanced_tree=False)

    def of(self, a: Basis, atoms: Indices) -> Pairs:
        """The pairs of these atoms of `a`."""
        homes = self._lattice.cells_of(a.centres[atoms])
        tree = type(self._tree)(a.centres[atoms] - homes @ self._lattice.vectors)
        found = tree.sparse_distance_matrix(self._tree, self._reach, output_type="ndarray")
        first, (cell, other) = found["i"], np.divmod(found["j"], len(self._atoms))
        return Pairs(
            atoms[first], self._atoms[other], self._cells[cell] + homes[first] - self._homes[other]
        )
