"""Applying the potentials of a basis's products, or their derivatives, on a block of points."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import total
from integrals.compiled.scratch import scratch
from integrals.compiled.special_single import MAX_SINGLE_ORDER
from integrals.compiled.tiles import TILE, as_tiles, tile_like
from integrals.periodic import MOLECULE, Supercell
from integrals.point_potentials.expansion import expansions
from integrals.point_potentials.groups import Groups, grouped, slope_maps
from integrals.point_potentials.hermite_potentials import Interaction
from integrals.point_potentials.kernel import Sizes, Work, apply_products
from integrals.point_potentials.primitive_pairs import list_products
from integrals.point_potentials.sites import Contraction, Sites
from integrals.potential.hermite import MAX_DEGREE

__all__ = ["TILE", "Interaction", "PointPotentials", "SlopePotentials", "tile_norms"]

_SINGLE_DECADES = 24  # on the largest U_k of `hermite_potentials`
_LAST_DECAY = 14.0  # the exponent at which a screened potential counts as zero


class PointPotentials:
    """G_a(g) = Σ_b A_ab(g) F_b(g), with A_ab(g) = ∫ a(r) b(r) O(|r - g|) dr.

    Products of primitives whose charge is below `negligible` are left out, and so are those of
    atoms further apart than `reach`. A crystal needs a screened interaction. Its points must be
    wrapped, and F and G have the rows of its `supercell`.

    With `single`, the arithmetic is in single precision, whose error is about 1e-7 of each term.
    That is declined if the basis could overflow it; `precision` is what is used.
    """

    _slopes = False

    def __init__(
        self,
        basis: Basis,
        interaction: Interaction,
        negligible: float,
        reach: float = math.inf,
        supercell: Supercell = MOLECULE,
        single: bool = False,
    ) -> None:
        if supercell.is_periodic and not interaction.is_screened:
            raise ValueError("only a screened interaction can be summed over a lattice")
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potentials at points go up to l = 6, not {basis.max_l}")
        self._interaction = Interaction(*map(float, interaction))
        self._arguments: tuple[Any, ...] = basis, interaction, negligible, reach, supercell, single
        self._basis, self._supercell = basis, supercell
        self._strength = abs(interaction.whole) + abs(interaction.attenuated)
        self._right, right_forms = plain = grouped(basis)
        self._left, left_forms = grouped(basis, slopes=True) if self._slopes else plain
        tables = expansions(left_forms, right_forms)
        products = list_products(self._left, self._right, tables, negligible, reach, supercell)
        degrees = (
            self._left.degree[products.groups[:, 0]] + self._right.degree[products.groups[:, 1]]
        )
        counts = np.diff(products.first_primitive)
        self._room = int(np.max(counts * tables.rows[degrees]))
        decades = np.repeat(degrees + 0.5, counts) * np.log10(2 * products.primitives[:, 0])
        single &= degrees.max() <= MAX_SINGLE_ORDER and abs(decades).max() < _SINGLE_DECADES
        self.precision = np.dtype(np.float32 if single else float)
        self._tables = _rounded(tables, self.precision, "step_factor")
        self._products = _rounded(products, self.precision, "frames", "rotations", "coefficients")
        self._rows, self._first_row = _rows_by_group(self._right)
        self._screening, self._range = 0.0, 0.0
        if supercell.is_periodic:
            widths = interaction.omega**-2, 1 / self._right.exponents.min()
            self._screening = (widths[0] + 0.5 * widths[1]) ** -0.5
            self._range = math.sqrt(_LAST_DECAY * sum(widths))
        self._images = supercell.images(basis.centres, self._range)

    def __call__(self, points: Floats, given: Floats, sizes: Floats, weights: Floats) -> Floats:
        """G, in an array that this thread's next call overwrites.

        Args:
            points: an aligned (3, n) block, where n is a multiple of `TILE`.
            given: F, aligned and in `precision`, of shape (spin, function, n).
            sizes, weights: by [function, tile]. A term may be left out on a tile where
                weights[a] · |A_ab| · sizes[b] < 1.
        """
        factors = np.empty((0,) * 4, self.precision)
        nothing = Contraction(factors, np.empty(0), np.empty((0, 3)), np.empty((3, 0)))
        return self._apply(self._sites(points), points, given, sizes, weights, nothing)

    def slopes(self) -> SlopePotentials:
        """The same products, differentiated."""
        return SlopePotentials(*self._arguments)

    def within_atoms(self) -> PointPotentials:
        """The products of two functions on one atom."""
        basis, interaction, negligible, _, *rest = self._arguments
        return PointPotentials(basis, interaction, negligible, 0.0, *rest)

    def _sites(self, points: Floats) -> Sites:
        images = self._images
        near = images.near(points, self._range) if self._range else slice(None)
        listed = images.atoms[near], images.cells[near], images.places[near]
        return Sites(*listed, np.array(self._supercell.mesh), self._screening)

    def _apply(
        self,
        sites: Sites,
        points: Floats,
        given: Floats,
        sizes: Floats,
        weights: Floats,
        contraction: Contraction,
    ) -> Floats:
        left, right, count, cells = self._left, self._right, points.shape[1], self._supercell.size
        if count % TILE or given.shape[1:] != (cells * right.first_row[-1], count):
            raise ValueError(f"cannot apply to the shape {given.shape} on {count} points")
        if given.dtype != self.precision:
            raise ValueError(f"expected {self.precision}, not {given.dtype}")
        by_group = [self._logarithms(factors) for factors in (weights, self._strength * sizes)]
        by_atom = [np.maximum.reduceat(part, right.first_group[:-1], axis=2) for part in by_group]
        levels = Sizes(*(part.reshape(len(part), -1) for part in (*by_group, *by_atom)))
        most_rows = int(np.diff(left.first_row).max())
        work = Work(
            scratch("potentials", self._room, TILE, dtype=given.dtype),
            scratch("turned vectors", len(given), 4, most_rows, TILE, dtype=given.dtype),
            np.zeros((2, most_rows), dtype=np.uint8),
            scratch("offsets", count // TILE, 3, TILE, dtype=given.dtype),
            np.zeros(count // TILE),
        )
        shape = len(given), cells * int(left.first_row[-1]), count
        out = scratch(f"applied {self._slopes}", *shape, dtype=given.dtype)
        out[:] = 0.0
        tables = self._products, left, right, self._tables, self._interaction
        apply_products(*tables, sites, points, levels, work, given, out, contraction)
        return out

    def _logarithms(self, by_function: Floats) -> Floats:
        """By [tile, cell, group]. Both sides have the same groups."""
        by_cell = by_function.reshape(self._supercell.size, len(self._rows), -1)
        largest = np.maximum.reduceat(by_cell[:, self._rows], self._first_row, axis=1)
        return np.log(np.ascontiguousarray(largest.transpose(2, 0, 1)) + 1e-300)


class SlopePotentials(PointPotentials):
    """The same with a replaced by its gradient ∇a(r)."""

    _slopes = True

    @cached_property
    def _maps(self) -> list[Any]:
        cells = sparse.eye_array(self._supercell.size)
        maps = slope_maps(self._basis)
        return [sparse.kron(cells, along.T, "csr").astype(self.precision) for along in maps]

    def gradient(
        self, points: Floats, given: Floats, sizes: Floats, weights: Floats, volumes: Floats
    ) -> tuple[Floats, Floats]:
        """That of Σ volume · FᵀAF at fixed F and points, and its (3, n) derivative by these."""
        shape = 3, len(given), self._maps[0].shape[0], len(volumes)
        factors = scratch("slope factors", *shape, dtype=self.precision)
        rounded = scratch("slope F", *given.shape, dtype=self.precision)
        rounded[:] = given
        given = rounded
        for axis, spin in np.ndindex(factors.shape[:2]):
            factors[axis, spin] = self._maps[axis] @ given[spin]
        sites, by_point = self._sites(points), scratch("slopes by point", *points.shape)
        doubled = np.multiply(2, volumes, out=scratch("slope volumes", len(volumes)))
        by_site, by_point[:] = np.empty(sites.places.shape), 0.0
        self._apply(
            sites, points, given, sizes, weights, Contraction(factors, doubled, by_site, by_point)
        )
        count = self._basis.n_atoms
        return self._supercell.gradient(count, sites.atoms, sites.places, -by_site), by_point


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


def _rounded(record: Any, precision: np.dtype, *names: str) -> Any:
    """The record with these arrays in `precision`, and without numbers that are denormal there."""
    arrays = {name: getattr(record, name) for name in names}
    tiny = np.finfo(precision).tiny
    return record._replace(
        **{name: (x * (abs(x) > tiny)).astype(precision) for name, x in arrays.items()}
    )


def _rows_by_group(side: Groups) -> tuple[Indices, Indices]:
    """All functions in the order of their groups, and where each group begins among them."""
    atom = np.repeat(np.arange(len(side.centres)), np.diff(side.first_shell[side.first_group]))
    sizes = 2 * side.l + 1
    starts = np.cumsum(sizes) - sizes
    rows = np.arange(sizes.sum()) + np.repeat(side.first_row[atom] + side.row - starts, sizes)
    return rows, starts[side.first_shell[:-1]]
