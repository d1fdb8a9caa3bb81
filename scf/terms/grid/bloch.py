"""The matrix products on a block of a crystal, where many images of each function meet.

The images are first added up into the Bloch sums χ_k = Σ_L exp(-ik·L) φ_L, so that the density is
Σ_k w_k χ_k† D(k) χ_k. On a coarse mesh that is far cheaper than the product of every two images.
Real and imaginary parts are stacked, which keeps the arithmetic real.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.foreign import matmul
from integrals.compiled.jit import returns_array, subroutine
from integrals.compiled.scratch import shaped
from integrals.periodic import Images, KPoints, Supercell
from scf.terms.grid.contraction import Precision, Room
from scf.terms.grid.staircase import Square, gather, scatter


class BlochContraction:
    """For blocks whose functions are those of `basis` on `images` of its atoms.

    `in_cell` says of which function of `basis` each is an image.
    """

    def __init__(
        self, supercell: Supercell, basis: Basis, images: Images, in_cell: Indices
    ) -> None:
        self._kpoints, self._size = KPoints(supercell), basis.size
        cells, of_image = np.unique(supercell.classes(images.cells), return_inverse=True)
        phases = self._kpoints.phases(-supercell.cells[cells])
        stacked = np.stack([phases.real, phases.imag], axis=1).reshape(-1, len(cells))
        of_function = np.repeat(of_image, np.diff(basis.offsets)[images.atoms])
        self.shape = len(phases), 2 * basis.size, 2 * basis.size
        self.tables = _Tables(in_cell, of_function, basis.size, stacked)

    def products_in(self, functions: Indices, magnitudes: Indices) -> int:
        """How many a point of this block needs."""
        count, cells = (len(np.unique(of[functions])) for of in self.tables[:2])
        return 2 * len(self.tables.phases) * count * (cells + count)

    def room(self, precision: Precision, spins: int, points: int, functions: int) -> Room:
        (phases, cells), n = self.tables.phases.shape, self._size
        lists, sums = max(functions, 2 * n, cells), phases * max(n * points, cells)
        return Room.of(precision, spins, points, cells * n, 2 * n, lists, sums)

    def prepared(self, density: Floats) -> Floats:
        weighted = self._kpoints.weights[:, None, None] * self._kpoints.to_k(density)
        real, imaginary = weighted.real, weighted.imag
        return np.ascontiguousarray(np.block([[real, -imaginary], [imaginary, real]]))

    def finished(self, half: Floats) -> Floats:
        real, imaginary = slice(self._size), slice(self._size, None)
        at_k = half[..., real, real] + half[..., imaginary, imaginary]
        half = self._kpoints.from_k(
            at_k + 1j * (half[..., imaginary, real] - half[..., real, imaginary])
        )
        return self._kpoints.supercell.add_transpose(half)


class _BlochSums(NamedTuple):
    """`Products` whose values have a row for each function in each cell of the supercell."""

    room: Room
    size: int
    rows: Indices
    starts_empty: bool
    square: Square  # over the real parts, and then the imaginary ones
    phases: Floats

    def load(self, matrix: Floats, spin: int) -> None:
        """Each k-point's part is fetched as it is needed."""

    def times(self, matrix: Floats, spin: int, values: Floats, out: Floats) -> None:
        sums, (count, cells) = _summed(self.phases, values, self.room.sums[0]), self.phases.shape
        side, products = sums.shape[1], self.room.sums[1]
        part = shaped(self.room.parts[0], side, side)
        for k in range(len(sums)):
            gather(matrix[k], self.square, part)
            matmul(part, sums[k], shaped(products, len(sums), side, out.shape[1])[k])
        matmul(
            self.phases.T,
            shaped(products, count, out.size // cells),
            shaped(out, cells, out.size // cells),
        )

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        first = _summed(self.phases, left, self.room.sums[0])
        second = _summed(self.phases, right, self.room.sums[1])
        part = shaped(self.room.parts[0], first.shape[1], first.shape[1])
        for k in range(len(first)):
            matmul(first[k], second[k].T, part)
            scatter(part, self.square, half[k])


class _Tables(NamedTuple):
    in_cell: Indices
    cell: Indices  # per function: its column of the phases
    size: int
    phases: Floats  # [real or imaginary part of each k, cell]

    def on(self, images: Indices, magnitudes: Indices, room: Room) -> _BlochSums:
        numbers, rows = room.numbers, room.numbers[0, : len(images)]
        functions, widths, cells = numbers[1], numbers[2], numbers[3]
        count = _distinct(self.in_cell, images, numbers[4], functions)
        n_cells = _distinct(self.cell, images, numbers[5], cells)
        for i, image in enumerate(images):
            rows[i] = ~(numbers[5, self.cell[image]] * count + numbers[4, self.in_cell[image]])
        for i in range(count):
            functions[count + i] = self.size + functions[i]
            widths[i] = widths[count + i] = 2 * count
        phases = shaped(room.sums[2], len(self.phases), n_cells)
        for k in range(len(phases)):
            for i in range(n_cells):
                phases[k, i] = self.phases[k, cells[i]]
        square = Square(functions, widths, cells[:0], cells[:0])
        return _BlochSums(room, n_cells * count, rows, True, square, phases)


@returns_array
def _summed(phases: Floats, values: Floats, flat: Floats) -> Floats:
    """The Bloch sums, as (k, 2 · function, point)."""
    (count, cells), points = phases.shape, values.shape[1]
    length = values.size // cells
    matmul(phases, shaped(values, cells, length), shaped(flat, count, length))
    return shaped(flat, count // 2, 2 * length // points, points)


@subroutine
def _distinct(labels: Indices, chosen: Indices, place_of: Indices, listed: Indices) -> int:
    """List the labels of the chosen, each once, and note their places. Returns their number."""
    count = 0
    for i in chosen:
        place_of[labels[i]] = -1
    for i in chosen:
        if place_of[labels[i]] < 0:
            listed[count], place_of[labels[i]], count = labels[i], count, count + 1
    return count
