"""The matrix products on a block, over the functions of a molecule or of a mesh's supercell.

Most functions on a crystal's block are tails from far away, and the product of two tails is
negligible. With the functions sorted by magnitude, the products that matter form a staircase, whose
cost does not grow with the mesh. A molecule's has one step. In mixed precision, the corner where
two large functions meet is taken in double. Their values are rounded too, but that differs from
point to point and averages out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.foreign import matmul
from integrals.compiled.jit import inlined, returns_array, subroutine
from integrals.compiled.scratch import shaped
from integrals.compiled.sharing import lock, unlock
from integrals.periodic import Supercell
from scf.terms.grid.contraction import DENORMAL, Precision, Room

_DOUBLE_DECADES = 2  # below the largest function
NO_CELLS = np.empty(0, np.int64)


class StaircaseContraction:
    """`folded` says of which function of the supercell each of the grid's is an image."""

    def __init__(self, supercell: Supercell, size: int, folded: Indices) -> None:
        mesh, self._supercell, self._size = (
            np.array(supercell.mesh),
            supercell,
            supercell.size * size,
        )
        codes = np.ravel_multi_index(tuple(supercell.cells.T), 2 * mesh - 1)
        differences = np.indices(2 * mesh - 1).reshape(3, -1).T - (mesh - 1)
        columns = size * supercell.classes(differences) if supercell.size > 1 else NO_CELLS
        self.shape = 1, size, self._size
        self.tables = _Tables(folded, size, codes, columns)

    def prepared(self, density: Floats) -> Floats:
        return np.require(density, float, ["C", "W"])[:, None]

    def finished(self, half: Floats) -> Floats:
        return self._supercell.add_transpose(half[:, 0])

    def room(self, precision: Precision, spins: int, points: int, functions: int) -> Room:
        return Room.of(
            precision, spins, points, min(functions, self._size), 0, max(functions, self._size)
        )

    def products_in(self, functions: Indices, magnitudes: Indices) -> int:
        """How many a point of this block needs."""
        order = np.argsort(-magnitudes)
        sizes = np.sort(magnitudes[order][np.unique(self.tables.folded[functions[order]], True)[1]])
        return int(np.sum(len(sizes) - np.searchsorted(sizes, -sizes, "right")))


class Square(NamedTuple):
    """Elements of a matrix that has the rows of one cell: for each row, those up to its width.

    The difference of two functions' `codes` leads through `columns` to the block between their
    cells. Without `columns` there is one cell.
    """

    functions: Indices
    widths: Indices
    codes: Indices = NO_CELLS
    columns: Indices = NO_CELLS


class Staircase(NamedTuple):
    """`Products` in which the images of a function share a row. The `large` ones come first."""

    room: Room
    size: int
    rows: Indices
    starts_empty: bool
    square: Square
    large: int

    def load(self, matrix: Floats, spin: int) -> None:
        part, large = shaped(self.room.parts[spin], self.size, self.size), self.large
        gather(matrix[0], self.square, part)
        if large:
            gather(matrix[0], self.square, shaped(self.room.corners[spin], large, large))
            clear(part[:large, :large])

    def times(self, matrix: Floats, spin: int, values: Floats, out: Floats) -> None:
        part, widths, begin = (
            shaped(self.room.parts[spin], self.size, self.size),
            self.square.widths,
            0,
        )
        while begin < self.size:
            end, width = _end_of_step(widths, begin), widths[begin]
            matmul(part[begin:end, :width], values[:width], out[begin:end])
            begin = end
        large = self.large
        if large:
            product = shaped(self.room.wide[1], large, out.shape[1])
            matmul(
                shaped(self.room.corners[spin], large, large),
                _widened(values[:large], self.room.wide[0]),
                product,
            )
            for i in range(large):
                for p in range(out.shape[1]):
                    out[i, p] += product[i, p]

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        part, widths, begin = (
            shaped(self.room.parts[0], self.size, self.size),
            self.square.widths,
            0,
        )
        while begin < self.size:
            end, width = _end_of_step(widths, begin), widths[begin]
            matmul(left[begin:end], right[:width].T, part[begin:end, :width])
            begin = end
        large = self.large
        if large:
            corner, wide = shaped(self.room.corners[0], large, large), self.room.wide
            matmul(_widened(left[:large], wide[0]), _widened(right[:large], wide[1]).T, corner)
            scatter(corner, self.square, half[0])
            clear(part[:large, :large])
        scatter(part, self.square, half[0])


def plain_products(functions: Indices, orbitals: Floats) -> Any:
    """Those of a molecule's block, for the kernels that Python calls."""
    (_, size, points), precision = orbitals.shape, Precision(orbitals.dtype.type, float)
    square = Square(functions, np.full(size, size))
    return Staircase(Room.of(precision, 1, points, size), size, NO_CELLS, False, square, 0)


class _Tables(NamedTuple):
    folded: Indices
    size: int
    codes: Indices  # per cell
    columns: Indices

    def on(self, images: Indices, magnitudes: Indices, room: Room) -> Staircase:
        numbers, rows = room.numbers, room.numbers[0, : len(images)]
        functions, widths, codes, row_of = numbers[1], numbers[2], numbers[3], numbers[4]
        top = bottom = magnitudes[0]
        for i, image in enumerate(images):
            top, bottom = max(top, magnitudes[i]), min(bottom, magnitudes[i])
            row_of[self.folded[image]] = -1
        size, large, sizes = 0, 0, numbers[5]
        for level in range(top, bottom - 1, -1):
            for i, image in enumerate(images):
                function = self.folded[image]
                if magnitudes[i] == level and row_of[function] < 0:
                    functions[size], codes[size] = (
                        function % self.size,
                        self.codes[function // self.size],
                    )
                    sizes[size], row_of[function], widths[size] = level, size, 0
                    size, large = size + 1, large + (level > max(top - _DOUBLE_DECADES, 0))
        for i, image in enumerate(images):
            row = row_of[self.folded[image]]
            rows[i], widths[row] = ~row if widths[row] else row, 1  # which marks it as begun
        width = size
        for row in range(size):
            while width and sizes[width - 1] + sizes[row] <= 0:
                width -= 1
            widths[row] = width
        square = Square(functions[:size], widths[:size], codes, self.columns)
        return Staircase(room, size, rows, False, square, large if len(room.corners) else 0)


@subroutine
def gather(matrix: Floats, square: Square, part: Floats) -> None:
    """Copy as much of it as `part` holds."""
    for i in range(len(part)):
        row = matrix[square.functions[i]]
        for j in range(min(square.widths[i], len(part))):
            value = row[_column(square, i, j)]
            part[i, j] = value if abs(value) > DENORMAL else 0.0


@subroutine
def scatter(part: Floats, square: Square, matrix: Floats) -> None:
    """Add it back, while other threads may do the same."""
    for i in range(len(part)):
        row = matrix[square.functions[i]]
        lock(row)
        for j in range(min(square.widths[i], len(part))):
            row[_column(square, i, j)] += part[i, j]
        unlock(row)


@inlined
def _column(square: Square, i: int, j: int) -> Any:
    functions, _, codes, columns = square
    if not len(columns):
        return np.uint64(functions[j])
    return np.uint64(functions[j] + columns[np.uint64(len(columns) // 2 - codes[i] + codes[j])])


@inlined
def _end_of_step(widths: Indices, begin: int) -> int:
    end = begin + 1
    while end < len(widths) and widths[end] == widths[begin]:
        end += 1
    return end


@returns_array
def _widened(values: Floats, flat: Floats) -> Floats:
    wide = shaped(flat, len(values), values.shape[1])
    for i in range(len(values)):
        for p in range(values.shape[1]):
            wide[i, p] = values[i, p]
    return wide


@subroutine
def clear(matrix: Floats) -> None:
    """Set it to zero."""
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0
