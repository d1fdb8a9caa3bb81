"""Applying the potentials of a basis's products, or their derivatives, on a block of points."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import as_lanes, splat, total
from integrals.compiled.scratch import scratch
from integrals.point_potentials.expansion import expansions
from integrals.point_potentials.frames import LANES, TILE
from integrals.point_potentials.groups import Groups, grouped, slope_maps
from integrals.point_potentials.kernel import Interaction, Sizes, Work, apply_products
from integrals.point_potentials.primitive_pairs import list_products
from integrals.potential.hermite import MAX_DEGREE

__all__ = ["TILE", "Interaction", "PointPotentials", "SlopePotentials", "tile_norms"]


class PointPotentials:
    """G_a(g) = Σ_b A_ab(g) F_b(g), with A_ab(g) = ∫ a(r) b(r) O(|r - g|) dr.

    Products of primitives whose charge is below `negligible` are left out, and so are those of
    atoms further apart than `reach`.
    """

    _slopes = False

    def __init__(
        self, basis: Basis, interaction: Interaction, negligible: float, reach: float = math.inf
    ) -> None:
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potentials at points go up to l = 6, not {basis.max_l}")
        self._interaction = Interaction(*map(float, interaction))
        self._basis, self._limits = basis, (negligible, reach)
        self._strength = abs(interaction.whole) + abs(interaction.attenuated)
        self._right, right_forms = plain = grouped(basis)
        self._left, left_forms = grouped(basis, slopes=True) if self._slopes else plain
        self._tables = expansions(left_forms, right_forms)
        self._products = products = list_products(
            self._left, self._right, self._tables, negligible, reach
        )
        degrees = (
            self._left.degree[products.groups[:, 0]] + self._right.degree[products.groups[:, 1]]
        )
        self._room = int(np.max(np.diff(products.first_primitive) * self._tables.rows[degrees]))
        self._rows, self._first_row = _rows_by_group(self._right)

    def __call__(self, points: Floats, given: Floats, sizes: Floats, weights: Floats) -> Floats:
        """G, in an array that this thread's next call overwrites.

        Args:
            points: an aligned (3, n) block, where n is a multiple of `TILE`.
            given: F, aligned, of shape (spin, function, n).
            sizes, weights: by [function, tile]. A term may be left out on a tile where
                weights[a] · |A_ab| · sizes[b] < 1.
        """
        left, right, count = self._left, self._right, points.shape[1]
        if count % TILE or given.shape[1:] != (right.first_row[-1], count):
            raise ValueError(f"cannot apply to the shape {given.shape} on {count} points")
        by_group = [self._logarithms(factors) for factors in (weights, self._strength * sizes)]
        by_atom = [
            np.maximum.reduceat(logarithms, right.first_group[:-1], axis=1)
            for logarithms in by_group
        ]
        most_rows = int(np.diff(left.first_row).max())
        work = Work(
            scratch("potentials", self._room, TILE),
            scratch("turned vectors", len(given), 4, most_rows, TILE),
            np.zeros((2, most_rows), dtype=np.uint8),
        )
        out = scratch(f"applied {self._slopes}", len(given), int(left.first_row[-1]), count)
        out[:] = 0.0
        tables = self._products, left, right, self._tables, self._interaction
        apply_products(*tables, points, Sizes(*by_group, *by_atom), work, given, out)
        return out

    def slopes(self) -> SlopePotentials:
        """The same products, differentiated."""
        return SlopePotentials(self._basis, self._interaction, *self._limits)

    def _logarithms(self, by_function: Floats) -> Floats:
        """By [tile, group]. Both sides have the same groups."""
        largest = np.maximum.reduceat(by_function[self._rows], self._first_row)
        return np.log(np.ascontiguousarray(largest.T) + 1e-300)


class SlopePotentials(PointPotentials):
    """The same with a replaced by its gradient ∇a(r), which adds a first axis of 3."""

    _slopes = True

    @cached_property
    def _maps(self) -> list[Any]:
        return slope_maps(self._basis)

    def __call__(self, points: Floats, given: Floats, sizes: Floats, weights: Floats) -> Floats:
        spanning = super().__call__(points, given, sizes, weights)
        return np.array([[along @ of_spin for of_spin in spanning] for along in self._maps])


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
    for row in range(len(out)):
        for tile in range(out.shape[1]):
            sums = splat(0.0)
            for spin in range(len(values)):
                row_values = as_lanes(values[spin, row])
                for i in range(tile * LANES, (tile + 1) * LANES):
                    sums += as_lanes(weights)[i] * row_values[i] * row_values[i]
            out[row, tile] = math.sqrt(total(sums))


def _rows_by_group(side: Groups) -> tuple[Indices, Indices]:
    """All functions in the order of their groups, and where each group begins among them."""
    atom = np.repeat(np.arange(len(side.centres)), np.diff(side.first_shell[side.first_group]))
    sizes = 2 * side.l + 1
    starts = np.cumsum(sizes) - sizes
    rows = np.arange(sizes.sum()) + np.repeat(side.first_row[atom] + side.row - starts, sizes)
    return rows, starts[side.first_shell[:-1]]
