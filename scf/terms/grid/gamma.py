"""The matrix products on a block of a crystal at Γ alone, where a function's images just add up.

In a liquid most functions on a block are tails from far away, and the product of two tails is
negligible. With the functions sorted by magnitude, the products that matter form a staircase. It
is taken in single precision, but for the corner where two large functions meet. The
values of the functions are rounded too, which differs from point to point and so averages out.
"""

from __future__ import annotations

import itertools

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import WIDTH, splat
from integrals.compiled.transfers import put, widened
from scf.terms.grid.contraction import Contraction, Multiplier, gather, scatter, work

_SINGLE = np.empty(0, np.float32)
_DOUBLE_DECADES = 2  # below the largest function


class GammaContraction(Contraction):
    """`in_cell` says of which function of the cell each of the grid's is an image."""

    precision = _SINGLE

    def __init__(self, in_cell: Indices) -> None:
        self._in_cell = in_cell

    def multiplier(self, matrix: Floats, functions: Indices, magnitudes: Indices) -> Multiplier:
        stairs = _Staircase(self._in_cell[functions], magnitudes)
        size, large = len(stairs.functions), stairs.large
        part, corner = work("submatrix", size, size, like=_SINGLE), work("corner", large, large)
        gather(matrix, stairs.functions, stairs.widths, part)
        gather(matrix, stairs.functions[:large], np.full(large, large), corner)
        part[:large, :large] = 0.0

        def times(values: Floats, out: Floats) -> Floats:
            single, double = stairs.summed(values, "left sums")
            product = work("right sums", *single.shape, like=_SINGLE)
            for rows, width in stairs.steps:
                np.matmul(part[rows, :width], single[:width], out=product[rows])
            _spread(product, corner @ double, stairs.rows, out)
            return out

        return Multiplier(times, _SINGLE)

    def add_product(
        self, left: Floats, right: Floats, functions: Indices, magnitudes: Indices, half: Floats
    ) -> None:
        stairs = _Staircase(self._in_cell[functions], magnitudes)
        size, large = len(stairs.functions), stairs.large
        left, left_double = stairs.summed(left, "left sums")
        right, right_double = stairs.summed(right, "right sums")
        part = work("submatrix", size, size, like=_SINGLE)
        for rows, width in stairs.steps:
            np.matmul(left[rows], right[:width].T, out=part[rows, :width])
        part[:large, :large] = 0.0
        scatter(part, stairs.functions, stairs.widths, half)
        scatter(left_double @ right_double.T, stairs.functions[:large], np.full(large, large), half)


class _Staircase:
    """The cell's `functions` on a block, the largest first, and the `rows` of the images in them.

    Each function has partners up to its place in `widths`. `steps` join those of one width.
    """

    def __init__(self, images: Indices, magnitudes: Indices) -> None:
        # Plain arrays and one kernel: this runs for every product, and NumPy would hold the GIL.
        self.rows, self._images = np.empty((2, len(images)), np.int64)
        table = np.zeros((5, images.max() + 1), np.int64)
        size, self.large = _arrange(images, magnitudes, self.rows, self._images, table)
        self.functions, self._ends, self.widths = table[:3, :size]
        edges = [0, *(np.flatnonzero(self.widths[1:] != self.widths[:-1]) + 1).tolist(), size]
        self.steps = [(slice(a, b), self.widths[a]) for a, b in itertools.pairwise(edges)]

    def summed(self, values: Floats, purpose: str) -> tuple[Floats, Floats]:
        """The sums over images: all in single precision, and the large ones in double."""
        single = work(purpose, len(self.functions), values.shape[1], like=_SINGLE)
        double = work(f"large {purpose}", self.large, values.shape[1])
        _sum_images(values, self._images, self._ends, single, double)
        return single, double


@kernel
def _arrange(
    images: Indices, magnitudes: Indices, rows: Indices, by_row: Indices, table: Indices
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
                size, large = size + 1, large + (level > max(top - _DOUBLE_DECADES, 0))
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
    values: Floats, images: Indices, ends: Indices, single: Floats, double: Floats
) -> None:
    batches, begin = values.shape[1] // WIDTH, 0
    for row, end in enumerate(ends):
        for p in range(batches):
            value = splat(0.0)
            for i in range(begin, end):
                value += widened(values, images[i] * batches + p)
            put(single, row * batches + p, value)
            if row < len(double):
                put(double, row * batches + p, value)
        begin = end


@kernel
def _spread(single: Floats, double: Floats, rows: Indices, out: Floats) -> None:
    """The transpose of `_sum_images`."""
    for image, row in enumerate(rows):
        source, target = single[row], out[image]
        for p in range(len(target)):
            target[p] = source[p]
        for p in range(len(target) if row < len(double) else 0):
            target[p] += double[row, p]
