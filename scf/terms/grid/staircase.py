"""The matrix products on a block of a crystal, over the functions of the mesh's supercell.

Most functions on a block are tails from far away, and the product of two tails is negligible. With
the functions sorted by magnitude, the products that matter form a staircase, whose cost does not
grow with the mesh. It may be taken in single precision, but for the corner where two large
functions meet. Their values are then rounded too, which differs from point to point and averages
out.
"""

from __future__ import annotations

import itertools

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import WIDTH, splat
from integrals.compiled.transfers import put, widened
from integrals.periodic import Supercell
from scf.terms.grid.contraction import Contraction, Multiplier, gather, scatter, work

_SINGLE = np.empty(0, np.float32)
_DOUBLE_DECADES = 2  # below the largest function


class StaircaseContraction(Contraction):
    """`folded` says of which function of the supercell each of the grid's is an image."""

    def __init__(self, supercell: Supercell, size: int, folded: Indices, single: bool) -> None:
        self.precision = _SINGLE if single else Contraction.precision
        self._supercell, self._folded, self._size = supercell, folded, size
        self._decades = _DOUBLE_DECADES * single
        # A difference of two cells' codes leads to the first column of the block between them.
        mesh = np.array(supercell.mesh)
        self._codes = np.ravel_multi_index(tuple(supercell.cells.T), 2 * mesh - 1)
        differences = np.indices(2 * mesh - 1).reshape(3, -1).T - (mesh - 1)
        self._columns = size * supercell.classes(differences)

    def multiplier(self, matrix: Floats, functions: Indices, magnitudes: Indices) -> Multiplier:
        stairs = _Staircase(self._folded[functions], magnitudes, self._decades)
        size, large = len(stairs.functions), stairs.large
        like = min(self.precision, matrix, key=lambda array: array.itemsize)
        part, corner = work("submatrix", size, size, like=like), work("corner", large, large)
        self._gather(matrix, stairs.functions, stairs.widths, part)
        self._gather(matrix, stairs.functions[:large], np.full(large, large), corner)
        part[:large, :large] = 0.0

        def times(values: Floats, out: Floats) -> Floats:
            every, double = stairs.summed(values, "left sums", like)
            product = work("right sums", *every.shape, like=like)
            for rows, width in stairs.steps:
                np.matmul(part[rows, :width], every[:width], out=product[rows])
            _spread(product, corner @ double, stairs.rows, out)
            return out

        return Multiplier(times, like)

    def add_product(
        self, left: Floats, right: Floats, functions: Indices, magnitudes: Indices, half: Floats
    ) -> None:
        stairs = _Staircase(self._folded[functions], magnitudes, self._decades)
        size, large, like = len(stairs.functions), stairs.large, left
        left, left_double = stairs.summed(left, "left sums", like)
        right, right_double = stairs.summed(right, "right sums", like)
        part = work("submatrix", size, size, like=like)
        for rows, width in stairs.steps:
            np.matmul(left[rows], right[:width].T, out=part[rows, :width])
        part[:large, :large] = 0.0
        self._scatter(part, stairs.functions, stairs.widths, half)
        corner = left_double @ right_double.T
        self._scatter(corner, stairs.functions[:large], np.full(large, large), half)

    def finished(self, half: Floats) -> Floats:
        return self._supercell.add_transpose(half)

    def _gather(self, matrix: Floats, functions: Indices, widths: Indices, part: Floats) -> None:
        if len(self._codes) == 1:
            return gather(matrix, functions, widths, part)
        cells, in_cell = np.divmod(functions, self._size)
        return _gather_blocks(matrix, in_cell, self._codes[cells], self._columns, widths, part)

    def _scatter(self, part: Floats, functions: Indices, widths: Indices, matrix: Floats) -> None:
        if len(self._codes) == 1:
            return scatter(part, functions, widths, matrix)
        cells, in_cell = np.divmod(functions, self._size)
        return _scatter_blocks(part, in_cell, self._codes[cells], self._columns, widths, matrix)


def products_in(folded: Indices, magnitudes: Indices) -> int:
    """How many the staircase of a block has."""
    return int(_Staircase(folded, magnitudes, 0).widths.sum())


class _Staircase:
    """The distinct `functions` on a block, the largest first, and the `rows` of the images in them.

    Each function has partners up to its place in `widths`. `steps` join those of one width. The
    `large` ones are within so many `decades` of the largest.
    """

    def __init__(self, images: Indices, magnitudes: Indices, decades: int) -> None:
        # Plain arrays and one kernel: this runs for every product, and NumPy would hold the GIL.
        self.rows, self._images = np.empty((2, len(images)), np.int64)
        table = np.zeros((5, images.max() + 1), np.int64)
        size, self.large = _arrange(images, magnitudes, decades, self.rows, self._images, table)
        self.functions, self._ends, self.widths = table[:3, :size]
        edges = [0, *(np.flatnonzero(self.widths[1:] != self.widths[:-1]) + 1).tolist(), size]
        self.steps = [(slice(a, b), self.widths[a]) for a, b in itertools.pairwise(edges)]

    def summed(self, values: Floats, purpose: str, like: Floats) -> tuple[Floats, Floats]:
        """The sums over images: all in the precision of `like`, and the large ones in double."""
        every = work(purpose, len(self.functions), values.shape[1], like=like)
        double = work(f"large {purpose}", self.large, values.shape[1])
        _sum_images(values, self._images, self._ends, every, double)
        return every, double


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
    images: Indices,
    magnitudes: Indices,
    decades: int,
    rows: Indices,
    by_row: Indices,
    table: Indices,
) -> tuple[int, int]:
    """Fill the arrays of a `_Staircase`. Returns the number of its functions and of large ones."""
    functions, ends, widths, sizes, row_of = table[0], table[1], table[2], table[3], table[4]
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
        rows[i] = row_of[function] - 1
        ends[rows[i]] += 1
    width, end = size, 0
    for row in range(size):
        while width and sizes[width - 1] + sizes[row] <= 0:
            width -= 1
        widths[row], ends[row], end = width, end, end + ends[row]
    for i, row in enumerate(rows):
        by_row[ends[row]] = i
        ends[row] += 1
    return size, large


@kernel
def _sum_images(
    values: Floats, images: Indices, ends: Indices, every: Floats, double: Floats
) -> None:
    batches, begin = values.shape[1] // WIDTH, 0
    for row, end in enumerate(ends):
        for p in range(batches):
            value = splat(0.0)
            for i in range(begin, end):
                value += widened(values, images[i] * batches + p)
            put(every, row * batches + p, value)
            if row < len(double):
                put(double, row * batches + p, value)
        begin = end


@kernel
def _spread(every: Floats, double: Floats, rows: Indices, out: Floats) -> None:
    """The transpose of `_sum_images`."""
    for image, row in enumerate(rows):
        source, target = every[row], out[image]
        for p in range(len(target)):
            target[p] = source[p]
        for p in range(len(target) if row < len(double) else 0):
            target[p] += double[row, p]
