"""The matrix products on a block of a crystal, over the functions of the mesh's supercell.

Most functions on a block are tails from far away, and the product of two tails is negligible. With
the functions sorted by magnitude, the products that matter form a staircase, whose cost does not
grow with the mesh. In mixed precision, the corner where two large functions meet is taken in
double. Their values are rounded too, but that differs from point to point and averages out.
"""

from __future__ import annotations

import itertools

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.periodic import Supercell
from scf.terms.grid.contraction import (
    Contraction,
    Multiplier,
    Precision,
    Products,
    gather,
    scatter,
    work,
)

_DOUBLE_DECADES = 2  # below the largest function


class StaircaseContraction(Contraction):
    """`folded` says of which function of the supercell each of the grid's is an image."""

    def __init__(self, supercell: Supercell, size: int, folded: Indices) -> None:
        self._supercell, self._folded, self._size = supercell, folded, size
        # A difference of two cells' codes leads to the first column of the block between them.
        mesh = np.array(supercell.mesh)
        self._codes = np.ravel_multi_index(tuple(supercell.cells.T), 2 * mesh - 1)
        differences = np.indices(2 * mesh - 1).reshape(3, -1).T - (mesh - 1)
        self._columns = size * supercell.classes(differences)

    def finished(self, half: Floats) -> Floats:
        return self._supercell.add_transpose(half)

    def on(self, functions: Indices, magnitudes: Indices, precision: Precision) -> Staircase:
        return Staircase(self, self._folded[functions], magnitudes, precision)

    def gather(self, matrix: Floats, functions: Indices, widths: Indices, part: Floats) -> None:
        """As for a molecule, from the rows of one cell."""
        if len(self._codes) == 1:
            return gather(matrix, functions, widths, part)
        cells, in_cell = np.divmod(functions, self._size)
        return _gather_blocks(matrix, in_cell, self._codes[cells], self._columns, widths, part)

    def scatter(self, part: Floats, functions: Indices, widths: Indices, matrix: Floats) -> None:
        """Add it back."""
        if len(self._codes) == 1:
            return scatter(part, functions, widths, matrix)
        cells, in_cell = np.divmod(functions, self._size)
        return _scatter_blocks(part, in_cell, self._codes[cells], self._columns, widths, matrix)


class Staircase(Products):
    """The images of one function share a row, and the largest come first.

    Each row has partners up to its place in `widths`.
    """

    def __init__(
        self,
        whole: StaircaseContraction,
        images: Indices,
        magnitudes: Indices,
        precision: Precision,
    ) -> None:
        # Plain arrays and one kernel: this runs for every block, and NumPy would hold the GIL.
        self._whole, self.precision, self.rows = whole, precision, np.empty(len(images), np.int64)
        table = np.zeros((5, images.max() + 1), np.int64)
        decades = _DOUBLE_DECADES * precision.corner
        self.size, self._large = _arrange(images, magnitudes, decades, self.rows, table)
        self._functions, self.widths = table[:2, : self.size]
        edges = [0, *(np.flatnonzero(self.widths[1:] != self.widths[:-1]) + 1).tolist(), self.size]
        self._steps = [(slice(a, b), self.widths[a]) for a, b in itertools.pairwise(edges)]

    def multiplier(self, matrix: Floats, spin: int = 0) -> Multiplier:
        part, large = self._square(spin), self._large
        self._whole.gather(matrix, self._functions, self.widths, part)
        if large:
            part[:large, :large], corner = 0.0, work(f"corner {spin}", large, large)
            self._whole.gather(matrix, self._functions[:large], np.full(large, large), corner)

        def times(values: Floats, out: Floats) -> Floats:
            for rows, width in self._steps:
                np.matmul(part[rows, :width], values[:width], out=out[rows])
            if large:
                out[:large] += corner @ values[:large]
            return out

        return times

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        part, large = self._square(0), self._large
        for rows, width in self._steps:
            np.matmul(left[rows], right[:width].T, out=part[rows, :width])
        if large:
            part[:large, :large], corner = 0.0, left[:large].astype(float) @ right[:large].T
            self._whole.scatter(corner, self._functions[:large], np.full(large, large), half)
        self._whole.scatter(part, self._functions, self.widths, half)


@kernel
def _gather_blocks(
    matrix: Floats, in_cell: Indices, codes: Indices, table: Indices, widths: Indices, part: Floats
) -> None:
    """`gather` from the rows of one cell, for functions in the cells with these `codes`."""
    for i in range(len(in_cell)):
        row, columns = matrix[in_cell[i]], table[len(table) // 2 - codes[i] :]
        for j in range(widths[i]):
            part[i, j] = row[np.uint64(columns[np.uint64(codes[j])] + in_cell[j])]


@kernel
def _scatter_blocks(
    part: Floats, in_cell: Indices, codes: Indices, table: Indices, widths: Indices, matrix: Floats
) -> None:
    """Add it back."""
    for i in range(len(in_cell)):
        row, columns = matrix[in_cell[i]], table[len(table) // 2 - codes[i] :]
        for j in range(widths[i]):
            row[np.uint64(columns[np.uint64(codes[j])] + in_cell[j])] += part[i, j]


@kernel
def _arrange(
    images: Indices, magnitudes: Indices, decades: int, rows: Indices, table: Indices
) -> tuple[int, int]:
    """Fill the arrays of a `Staircase`.

    Returns the number of its rows, and of those within so many `decades` of the largest.
    """
    functions, widths, sizes, row_of, is_begun = table[0], table[1], table[2], table[3], table[4]
    top = bottom = magnitudes[0]
    for magnitude in magnitudes:
        top, bottom = max(top, magnitude), min(bottom, magnitude)
    size = large = 0
    for level in range(top, bottom - 1, -1):
        for i, function in enumerate(images):
            if magnitudes[i] == level and not row_of[function]:  # which counts from 1
                functions[size], sizes[size], row_of[function] = function, level, size + 1
                size, large = size + 1, large + (level > max(top - decades, 0))
    for i, function in enumerate(images):
        rows[i] = -row_of[function] if is_begun[function] else row_of[function] - 1
        is_begun[function] = 1
    width = size
    for row in range(size):
        while width and sizes[width - 1] + sizes[row] <= 0:
            width -= 1
        widths[row] = width
    return size, large
