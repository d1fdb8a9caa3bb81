"""The matrix products of exchange on one block of points, in a molecule or a crystal."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from integrals.arrays import Floats, adjoint
from integrals.compiled.scratch import scratch
from integrals.periodic import KPoints
from scf.terms.grid import Block, Grid
from scf.terms.grid.bloch import fold
from scf.terms.grid.contraction import in_precision


class OnBlock:
    """For the `values` χ of a block's functions, and the adjoint of a matrix B at the k-points.

    Attributes:
        values: χ, with the images that fall on one function of the supercell added up.
        given: F = Bχ, as (spin, function of the supercell, point), in the `precision`.

    The products are in the precision of `adjoints`.
    """

    def __init__(
        self,
        grid: Grid,
        mesh: KPoints,
        block: Block,
        values: Floats,
        adjoints: Floats,
        precision: DTypeLike,
    ) -> None:
        self._mesh, self._weights, self._columns = mesh, block.weights, grid.matrix_shape[1]
        self._functions, self._rows = slice(None), grid.folded[block.functions]
        if mesh.supercell.size == 1:  # only then are there functions that do not reach the block
            self._functions, self._rows = np.unique(self._rows, return_inverse=True)  # type: ignore[assignment]
        self._adjoints = adjoints[..., self._functions, :]
        count = mesh.supercell.size * self._adjoints.shape[-2]
        self.values = scratch("exchange values", count, values.shape[1])
        fold(values, self._rows, self.values)
        self._at_k = self._to_k(in_precision(self.values, adjoints.real))
        shape = len(adjoints), self._columns, values.shape[1]
        self.given = scratch("exchange F", *shape, dtype=precision)
        self.given[:] = self._from_k(adjoint(self._adjoints) @ self._at_k)

    def add_matrix(self, applied: Floats, sums: Floats) -> None:
        """Add Σ weight · χ Gᵀ at the k-points to `sums`, whose complex numbers stand as pairs."""
        weighted = self._at_k * self._weights.astype(self._at_k.real.dtype)
        product = weighted @ adjoint(self._to_k(applied))
        sums[..., self._functions, :] += product.view(product.real.dtype)

    def by_values(self, applied: Floats) -> Floats:
        """The derivative of Σ F·G by the block's values, at a fixed G."""
        return self._from_k((self._adjoints @ self._to_k(applied)).sum(axis=0))[self._rows]

    def _to_k(self, rows: Floats) -> Floats:
        """The Bloch sums Σ_L exp(-ik·L) rows(L), as (..., k, function, point)."""
        if self._mesh.supercell.size == 1:
            return rows
        at_k = self._mesh.to_k(rows.reshape(*rows.shape[:-2], 1, -1)).conj()
        return at_k.reshape(*at_k.shape[:-2], -1, rows.shape[-1])

    def _from_k(self, sums: Floats) -> Floats:
        if self._mesh.supercell.size == 1:
            return sums
        rows = self._mesh.from_k(sums.conj().reshape(*sums.shape[:-2], 1, -1))
        return rows.reshape(*sums.shape[:-3], -1, sums.shape[-1])
