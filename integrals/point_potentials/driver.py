"""Applying the potentials of a basis's products, or their derivatives, on a block of points."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import total
from integrals.compiled.scratch import scratch
from integrals.compiled.special_single import MAX_SINGLE_ORDER
from integrals.compiled.tiles import TILE, as_tiles, tile_like
from integrals.periodic import MOLECULE, Supercell
from integrals.point_potentials.digest import Work
from integrals.point_potentials.expansion import expansions
from integrals.point_potentials.groups import Groups, grouped
from integrals.point_potentials.hermite_potentials import CoulombOperator
from integrals.point_potentials.kernel import AtomImages, Sizes, Slopes, apply_products
from integrals.point_potentials.primitive_pairs import coefficients_of, list_products
from integrals.potential.hermite import MAX_DEGREE

__all__ = ["TILE", "CoulombOperator", "PointPotentials", "tile_norms"]

_SINGLE_DECADES = 24  # on the largest U_k of `hermite_potentials`
_LAST_DECAY = 14.0  # the exponent at which a screened potential counts as zero


class PointPotentials:
    """G_a(g) = Σ_b A_ab(g) F_b(g), with A_ab(g) = ∫ a(r) b(r) O(|r - g|) dr.

    Products of primitives whose charge is below `negligible` are left out, and so are those of
    atoms further apart than `reach`. A crystal needs a screened interaction. Its points must be
    wrapped, and F and G have the rows of its `supercell`.

    The arithmetic is in the precision of F. Single precision, whose error is about 1e-7 of each
    term, must be asked for with `single`, and is declined if the basis could overflow it.

    Attributes:
        precision: the lowest that F may have.
    """

    def __init__(
        self,
        basis: Basis,
        interaction: CoulombOperator,
        negligible: float,
        reach: float = math.inf,
        supercell: Supercell = MOLECULE,
        single: bool = False,
    ) -> None:
        if supercell.is_periodic and not interaction.is_screened:
            raise ValueError("only a screened interaction can be summed over a lattice")
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potentials at points go up to l = 6, not {basis.max_l}")
        self._interaction = CoulombOperator(*map(float, interaction))
        self._arguments: tuple[Any, ...] = basis, interaction, negligible, reach, supercell, single
        self._basis, self._supercell = basis, supercell
        self._strength = abs(interaction.whole) + abs(interaction.attenuated)
        self._groups, tables = grouped(basis), expansions(basis.max_l)
        products = list_products(self._groups, tables, negligible, reach, supercell)
        degrees = self._groups.degree[products.groups].sum(axis=1) + 1  # with a derivative
        counts = np.diff(products.first_primitive)
        self._room = int(np.max(counts * tables.rows[degrees]))
        decades = np.repeat(degrees + 0.5, counts) * np.log10(2 * products.primitives[:, 0])
        single &= degrees.max() <= MAX_SINGLE_ORDER and abs(decades).max() < _SINGLE_DECADES
        self.precision: np.dtype[Any] = np.dtype(np.float32 if single else float)
        self._tables, self._products, self._by_length = tables, products, np.empty(0)
        self._by_precision = {np.dtype(float): (products, tables)}
        if single:
            rounded = products._replace(
                frames=self._rounded(products.frames),
                rotations=self._rounded(products.rotations),
                coefficients=self._rounded(products.coefficients),
            )
            steps = self._rounded(tables.step_factor)
            self._by_precision[self.precision] = rounded, tables._replace(step_factor=steps)
        self._rows, self._first_row = _rows_by_group(self._groups)
        self._screening, self._range = 0.0, 0.0
        if supercell.is_periodic:
            widths = interaction.omega**-2, 1 / self._groups.exponents.min()
            self._screening = (widths[0] + 0.5 * widths[1]) ** -0.5
            self._range = math.sqrt(_LAST_DECAY * sum(widths))
        self._images = supercell.images(basis.centres, self._range)

    def __call__(self, points: Floats, given: Floats, sizes: Floats, weights: Floats) -> Floats:
        """G, in an array that this thread's next call overwrites.

        Args:
            points: an aligned (3, n) block, where n is a multiple of `TILE`.
            given: F, aligned, of shape (spin, function, n).
            sizes, weights: by [function, tile]. A term may be left out on a tile where
                weights[a] · |A_ab| · sizes[b] < 1.
        """
        nothing = Slopes(np.empty(0, given.dtype), np.empty(0), *np.empty((3, 0, 3)))
        return self._apply(self._sites(points), points, given, sizes, weights, nothing)

    def with_gradient(
        self, points: Floats, given: Floats, sizes: Floats, weights: Floats, volumes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """G, and the derivatives of Σ volume · FᵀAF at fixed F by the atoms and by the points.

        F must have the `precision`, and this object must come from `differentiated`.
        """
        if not len(self._by_length):
            raise ValueError("these potentials have not been differentiated")
        products, sites, count = self._products, self._sites(points), self._basis.n_atoms
        doubled = np.multiply(2, volumes, out=scratch("slope volumes", len(volumes)))
        by_point, by_site = scratch("slopes by point", *points.shape), np.zeros(sites.places.shape)
        by_bond, by_point[:] = np.zeros((len(products.lengths), 3)), 0.0
        slopes = Slopes(self._by_length, doubled, by_point, by_site, by_bond)
        applied = self._apply(sites, points, given, sizes, weights, slopes)
        first = np.repeat(np.arange(count), np.diff(products.first_pair))
        bonds = products.frames[:, 2] * products.lengths[:, None]
        gradient = self._supercell.gradient(count, sites.atoms, sites.places, by_site)
        gradient += self._supercell.gradient(count, products.partners, bonds, by_bond)
        gradient -= self._supercell.gradient(count, first, 0 * bonds, by_bond)
        return applied, gradient, by_point

    def differentiated(self) -> PointPotentials:
        """The same with the tables that `with_gradient` needs."""
        other = copy.copy(self)
        other._by_length = self._rounded(
            coefficients_of(self._products, self._groups, self._tables, True)
        )
        return other

    def within_atoms(self) -> PointPotentials:
        """The products of two functions on one atom."""
        basis, interaction, negligible, _, *rest = self._arguments
        return PointPotentials(basis, interaction, negligible, 0.0, *rest)

    def _sites(self, points: Floats) -> AtomImages:
        images = self._images
        near = images.near(points, self._range) if self._range else slice(None)
        listed = images.atoms[near], images.cells[near], images.places[near]
        return AtomImages(*listed, np.array(self._supercell.mesh), self._screening)

    def _apply(
        self,
        sites: AtomImages,
        points: Floats,
        given: Floats,
        sizes: Floats,
        weights: Floats,
        slopes: Slopes,
    ) -> Floats:
        groups, count, precision = self._groups, points.shape[1], given.dtype
        if count % TILE or given.shape[1:] != (self._supercell.size * len(self._rows), count):
            raise ValueError(f"cannot apply to the shape {given.shape} on {count} points")
        if precision not in self._by_precision or precision != slopes.by_length.dtype:
            raise ValueError(f"expected {self.precision}, not {precision}")
        by_group = [self._logarithms(factors) for factors in (weights, self._strength * sizes)]
        by_atom = [np.maximum.reduceat(part, groups.first_group[:-1], axis=2) for part in by_group]
        levels = Sizes(*(part.reshape(len(part), -1) for part in (*by_group, *by_atom)))
        most_rows = int(np.diff(groups.first_row).max())
        work = Work(
            scratch("potentials", self._room, TILE, dtype=precision),
            scratch("their factors", self._room, TILE, dtype=precision),
            scratch("turned vectors", len(given), 4, most_rows, TILE, dtype=precision),
            np.zeros((2, most_rows), dtype=np.uint8),
            scratch("offsets", count // TILE, 3, TILE, dtype=precision),
            np.zeros(count // TILE),
        )
        out = scratch("applied", *given.shape, dtype=precision)
        out[:] = 0.0
        products, tables = self._by_precision[precision]
        fixed = products, groups, tables, self._interaction
        apply_products(*fixed, sites, points, levels, work, given, out, slopes)
        return out

    def _rounded(self, array: Floats) -> Floats:
        """In `precision`, and without the numbers that are denormal there, which are slow."""
        return (array * (abs(array) > np.finfo(self.precision).tiny)).astype(self.precision)

    def _logarithms(self, by_function: Floats) -> Floats:
        """By [tile, cell, group]."""
        by_cell = by_function.reshape(self._supercell.size, len(self._rows), -1)
        largest = np.maximum.reduceat(by_cell[:, self._rows], self._first_row, axis=1)
        return np.log(np.ascontiguousarray(largest.transpose(2, 0, 1)) + 1e-300)


def tile_norms(values: Floats, weights: Floats) -> Floats:
    """The root of Σ |weight| value² by [row, tile], for aligned values of shape (spin, row, n)."""
    out, absolute = (
        np.empty((values.shape[1], len(weights) // TILE)),
        scratch("sizes", len(weights)),
    )
    _norms(values, np.abs(weights, out=absolute), out)
    return out


@kernel
def _norms(values: Floats, weights: Floats, out: Floats) -> None:
    volumes = as_tiles(weights)
    for row in range(len(out)):
        for tile in range(out.shape[1]):
            sums = tile_like(volumes, 0.0)
            for spin in range(len(values)):
                value = tile_like(volumes, as_tiles(values[spin, row])[tile])
                sums += value * value
            out[row, tile] = math.sqrt(total(sums * volumes[tile]))


def _rows_by_group(groups: Groups) -> tuple[Indices, Indices]:
    """All functions in the order of their groups, and where each group begins among them."""
    atom = np.repeat(
        np.arange(len(groups.centres)), np.diff(groups.first_shell[groups.first_group])
    )
    sizes = 2 * groups.l + 1
    starts = np.cumsum(sizes) - sizes
    rows = np.arange(sizes.sum()) + np.repeat(groups.first_row[atom] + groups.row - starts, sizes)
    return rows, starts[groups.first_shell[:-1]]
