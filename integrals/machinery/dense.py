"""Work on Hermitian matrices in place, so that a large one needs no second beside it.

All take any leading axes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import eigh

from integrals.arrays import Floats, adjoint
from integrals.machinery.threads import parallel_map, serial_blas, thread_count

_TILE = 256  # rows; two tiles fit in the cache
_NUMBERS_PER_TASK = 50_000


def add_adjoint(matrix: Floats, factor: float = 1.0) -> Floats:
    """Overwrite M with factor · (M + M†)."""
    bands = _bands(matrix, _TILE)
    for count, rows in enumerate(bands, 1):
        for columns in bands[:count]:
            tile = matrix[..., rows, columns] + adjoint(matrix[..., columns, rows])
            tile *= factor
            matrix[..., rows, columns], matrix[..., columns, rows] = tile, adjoint(tile)
    return matrix


def subtract_symmetric(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """Overwrite M with M - left · right - (left · right)†."""
    for rows in _bands(matrix, 4 * _TILE):
        matrix[..., rows, :] -= (2 * left[..., rows, :]) @ right
    return add_adjoint(matrix, 0.5)


def diagonalise(matrix: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues, and the eigenvectors in the matrix's own memory and precision.

    NumPy would hold two more copies, and compute in double precision whatever it is given.
    """
    values, vectors = np.empty(matrix.shape[:-1]), matrix.mT  # LAPACK's order
    if matrix.dtype == complex and math.prod(matrix.shape[:-2]) >= 2 * thread_count():
        return _side_by_side(matrix, values)
    for index in np.ndindex(matrix.shape[:-2]):
        values[index], vectors[index] = eigh(
            adjoint(matrix[index]), overwrite_a=True, check_finite=False, driver="evd"
        )
    return values, vectors


def _side_by_side(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each thread takes whole k-points. NumPy releases the GIL, which SciPy does not."""
    size, count = matrix.shape[-1], matrix.shape[-3]

    def solve(part: tuple[Any, ...]) -> None:
        values[part], matrix[part] = np.linalg.eigh(matrix[part])

    step = 1 + min(_NUMBERS_PER_TASK // size**2, count // (4 * thread_count()))
    parts = [
        (*outer, slice(start, start + step))
        for outer in np.ndindex(matrix.shape[:-3])
        for start in range(0, count, step)
    ]
    with serial_blas():
        parallel_map(solve, parts)
    return values, matrix


def _bands(matrix: Floats, rows: int) -> list[slice]:
    return [slice(start, start + rows) for start in range(0, matrix.shape[-2], rows)]
