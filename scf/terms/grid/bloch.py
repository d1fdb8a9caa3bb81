"""The matrix products on a block of a crystal, where many images of each function meet.

The images are first added up into the Bloch sums χ_k = Σ_L exp(-ik·L) φ_L, so that the density is
Σ_k w_k χ_k† D(k) χ_k. On a coarse mesh that is far cheaper than the product of every two images.
Real and imaginary parts are stacked, which keeps the arithmetic real.
"""

from __future__ import annotations

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.periodic import Images, KPoints, Supercell
from scf.terms.grid.contraction import Contraction, Multiplier, Precision, Products, work


class BlochContraction(Contraction):
    """For blocks whose functions are those of `basis` on `images` of its atoms.

    `in_cell` says of which function of `basis` each is an image.
    """

    def __init__(
        self, supercell: Supercell, basis: Basis, images: Images, in_cell: Indices
    ) -> None:
        self._kpoints, self._size, self._in_cell = KPoints(supercell), basis.size, in_cell
        sizes = np.diff(basis.offsets)[images.atoms]
        classes, of_image = np.unique(supercell.classes(images.cells), return_inverse=True)
        self._class, phases = (
            np.repeat(of_image, sizes),
            self._kpoints.phases(-supercell.cells[classes]),
        )
        self._phases = np.stack([phases.real, phases.imag], axis=1).reshape(-1, len(classes))

    def products_in(self, functions: Indices) -> int:
        """How many a point of this block needs."""
        count, classes = (len(np.unique(of[functions])) for of in (self._in_cell, self._class))
        return 2 * len(self._phases) * count * (classes + count)

    def prepared(self, density: Floats) -> Floats:
        weighted = self._kpoints.weights[:, None, None] * self._kpoints.to_k(density)
        real, imaginary = weighted.real, weighted.imag
        return np.block([[real, -imaginary], [imaginary, real]]).astype(density.dtype, order="C")

    def finished(self, half: Floats) -> Floats:
        real, imaginary = slice(self._size), slice(self._size, None)
        at_k = half[..., real, real] + half[..., imaginary, imaginary]
        half = self._kpoints.from_k(
            at_k + 1j * (half[..., imaginary, real] - half[..., real, imaginary])
        )
        return self._kpoints.supercell.add_transpose(half)

    def on(self, functions: Indices, magnitudes: Indices, precision: Precision) -> Products:
        return _BlochSums(self, functions, precision)


class _BlochSums(Products):
    """By the map from the functions on one block to their Bloch sums, and its transpose."""

    def __init__(self, whole: BlochContraction, functions: Indices, precision: Precision) -> None:
        super().__init__(functions, precision)
        self.functions, rows = np.unique(whole._in_cell[functions], return_inverse=True)
        classes, cells = np.unique(whole._class[functions], return_inverse=True)
        self._rows, self._count = cells * len(self.functions) + rows, len(classes)
        self._phases: Floats = whole._phases[:, classes].astype(precision.stored)
        both = np.concatenate([self.functions, whole._size + self.functions])
        self.block = ... if len(both) == 2 * whole._size else (slice(None), both[:, None], both)

    def multiplier(self, matrix: Floats, spin: int = 0) -> Multiplier:
        part = matrix[self.block]

        def times(values: Floats, out: Floats) -> Floats:
            summed = self.of(values, "left sums")
            product = work("right sums", *summed.shape, like=values)
            return self.spread(np.matmul(part, summed, out=product), out)

        return times

    def add_product(self, left: Floats, right: Floats, half: Floats) -> None:
        half[self.block] += self.of(left, "left sums") @ self.of(right, "right sums").mT

    def of(self, values: Floats, purpose: str) -> Floats:
        """As (k, 2 · function, point)."""
        count, points, phases = len(self.functions), values.shape[1], self._phases
        folded = work("folded", self._count * count, points, like=values)
        fold(values, self._rows, folded)
        out = work(purpose, len(phases), count * points, like=values)
        return np.matmul(phases, folded.reshape(self._count, -1), out=out).reshape(
            -1, 2 * count, points
        )

    def spread(self, sums: Floats, out: Floats) -> Floats:
        """The transpose."""
        folded = work("folded", self._count, sums[0].size // 2, like=sums)
        sums = np.matmul(self._phases.T, sums.reshape(len(self._phases), -1), out=folded)
        return np.take(sums.reshape(-1, out.shape[1]), self._rows, axis=0, out=out, mode="clip")


@kernel
def fold(values: Floats, rows: Indices, out: Floats) -> None:
    """Set each row of `out` to the sum of the `values` that `rows` send there."""
    for i in range(len(out)):
        for p in range(out.shape[1]):
            out[i, p] = 0.0
    for i in range(len(rows)):
        source, target = values[i], out[rows[i]]
        for p in range(len(source)):
            target[p] += source[p]
