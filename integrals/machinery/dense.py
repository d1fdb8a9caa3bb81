"""Dense algebra on all threads. Hermitian matrices are changed in place, to save a copy.

All functions take any leading axes.
"""

from __future__ import annotations

import ctypes
import math
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from integrals.arrays import Floats, adjoint
from integrals.machinery.threads import parallel_map, serial_blas, thread_count

THREADED_BLAS_FROM = 700
"""In functions. Below, BLAS's own threads would cost more by their spinning than they gain."""

_TILE = 192  # rows; two tiles fit in the cache
_PRODUCTS_PER_TASK = 3e6
_NUMBERS_PER_TASK = 50_000


def product(a: Floats, b: Floats) -> Floats:
    """a @ b. Our threads share the k-points, or else the columns of what is small for BLAS's."""
    *outer, rows, columns = shape = (
        *np.broadcast_shapes(a.shape[:-2], b.shape[:-2]),
        a.shape[-2],
        b.shape[-1],
    )
    work = math.prod(shape) * max(a.shape[-1], 16) * (1 + 3 * (b.dtype.kind == "c"))
    count, longest = int(min(thread_count(), work / _PRODUCTS_PER_TASK)), max(outer, default=1)
    if count < 2 or (longest < 4 * count and max(rows, a.shape[-1]) >= THREADED_BLAS_FROM):
        return a @ b
    axis = outer.index(longest) if longest >= 4 * count or longest > columns else len(shape) - 1
    a, b = (np.broadcast_to(one, (*outer, *one.shape[-2:])) for one in (a, b))
    out = np.empty(shape, np.result_type(a, b))

    def fill(share: int) -> None:
        ends = (shape[axis] * n // count for n in (share, share + 1))
        part = (*[slice(None)] * axis, slice(*ends))
        np.matmul(a[part] if axis < len(outer) else a, b[part], out=out[part])

    with serial_blas():
        parallel_map(fill, range(count))
    return out


def add_adjoint(matrix: Floats, factor: float = 1.0) -> Floats:
    """Overwrite M with factor · (M + M†)."""

    def add(places: tuple[slice, slice]) -> None:
        rows, columns = places
        tile = matrix[..., rows, columns] + adjoint(matrix[..., columns, rows])
        tile *= factor
        matrix[..., rows, columns], matrix[..., columns, rows] = tile, adjoint(tile)

    bands = _bands(matrix, _TILE)
    parallel_map(add, [(rows, one) for n, rows in enumerate(bands, 1) for one in bands[:n]])
    return matrix


def subtract_symmetric(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """Overwrite M with M - left · right - (left · right)†."""
    for rows in _bands(matrix, 8 * _TILE):
        matrix[..., rows, :] -= product(2 * left[..., rows, :], right)
    return add_adjoint(matrix, 0.5)


def diagonalise(matrix: Floats) -> tuple[Floats, Floats]:
    """The ascending eigenvalues, and the eigenvectors in the matrix's own memory and precision.

    NumPy would hold two more copies, and compute in double precision whatever it is given.
    """
    values, vectors = np.empty(matrix.shape[:-1]), matrix.mT  # LAPACK's order
    count = math.prod(matrix.shape[:-2]) * (matrix.dtype == complex)
    if count >= (2 if matrix.shape[-1] < THREADED_BLAS_FROM else max(thread_count(), 2)):
        return _side_by_side(matrix, values)
    for index in np.ndindex(matrix.shape[:-2]):
        values[index], vectors[index] = _divide_and_conquer(
            np.asfortranarray(adjoint(matrix[index]))
        )
    return values, vectors


def lapack(name: str, dtype: Any, *arguments: Any) -> None:
    """A routine in this precision, without its last argument. SciPy's own would hold the GIL."""
    name, status = "sdcz"["fdFD".index(np.dtype(dtype).char)] + name, np.zeros(1, np.int32)
    arrays = [np.array(one, np.int32) if isinstance(one, int) else one for one in arguments]
    pointers = [one if isinstance(one, bytes) else one.ctypes for one in (*arrays, status)]
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(pointers))(address)(*pointers)
    if status[0]:
        raise np.linalg.LinAlgError(f"{name} has failed with the code {status[0]}")


def _divide_and_conquer(matrix: Floats) -> tuple[Floats, Floats]:
    """LAPACK's workspace has the least size, plus room for blocks."""
    n, is_real = len(matrix), matrix.dtype.kind == "f"
    values, square = np.empty(n, matrix.real.dtype), 2 * n * n + 80 * n + 8000
    work = [np.empty(square if is_real else square - n * n, matrix.dtype)]
    work += [np.empty(square, values.dtype)] * (not is_real) + [np.empty(5 * n + 3, np.int32)]
    given = b"V", b"L", n, matrix, max(n, 1), values
    sized = (one for array in work for one in (array, len(array)))
    lapack("syevd" if is_real else "heevd", matrix.dtype, *given, *sized)
    return values, matrix


def _side_by_side(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each thread takes whole k-points."""
    size, count = matrix.shape[-1], matrix.shape[-3]

    def solve(part: tuple[int | slice, ...]) -> None:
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
