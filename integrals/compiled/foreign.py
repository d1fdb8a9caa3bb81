"""Calling BLAS and other C functions from kernels, and LAPACK from Python without the GIL."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from integrals.arrays import Floats
from integrals.compiled.jit import subroutine
from integrals.compiled.lanes import call, data_of

_LETTERS = {"float32": "s", "float64": "d", "complex64": "c", "complex128": "z"}
_PLAIN, _TRANSPOSED = ord("N"), ord("T")


def symbol(function: Any) -> str:
    """A name for a function of ctypes. Unlike its address, that can be kept in compiled kernels."""
    address = ctypes.cast(function, ctypes.c_void_p).value
    binding.add_symbol(name := f"lridft_{function.__name__}", address)
    return name


def emit_call(context: Any, builder: Any, name: str, kinds: Any, values: Any) -> None:
    """An array stands for its data, and an `np.uint64` for an address. Other integers are `int`."""
    given = []
    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values), strict=True):
        if isinstance(kind, types.Array):
            value = builder.bitcast(data_of(context, builder, kind, value), cgutils.voidptr_t)
        elif kind == types.uint64:
            value = builder.inttoptr(value, cgutils.voidptr_t)
        elif isinstance(kind, types.Integer):
            value = context.cast(builder, value, kind, types.int32)
        if "gemm" in name and not isinstance(kind, types.Array):  # Fortran takes no values
            value = builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)
        given.append(value)
    call(builder, name, ir.VoidType(), *given)


def foreign(function: Any) -> Any:
    """A function of ctypes for kernels, which pass its arguments as one tuple."""
    name = symbol(function)

    @intrinsic
    def called(_: Any, kinds: Any) -> Any:
        return types.void(kinds), lambda c, b, s, v: emit_call(c, b, name, kinds, v[0])

    return called


for _letter in "sd":
    _address = get_cython_function_address("scipy.linalg.cython_blas", f"{_letter}gemm")
    binding.add_symbol(f"lridft_{_letter}gemm", _address)


@intrinsic
def _gemm(_: Any, kinds: Any) -> Any:
    name = f"lridft_{_LETTERS[kinds[6].dtype.name]}gemm"
    return types.void(kinds), lambda c, b, s, v: emit_call(c, b, name, kinds, v[0])


@subroutine
def _in_memory(matrix: Floats) -> tuple[np.uint8, int]:
    """Whether BLAS must transpose it, and the distance of its rows or else of its columns."""
    if matrix.strides[1] == matrix.itemsize:
        return np.uint8(_PLAIN), max(matrix.strides[0] // matrix.itemsize, matrix.shape[1], 1)
    return np.uint8(_TRANSPOSED), max(matrix.strides[1] // matrix.itemsize, 1)


@subroutine
def matmul(a: Floats, b: Floats, out: Floats) -> None:
    """out = a · b. BLAS takes rows for columns, and so is given bᵀ · aᵀ."""
    (form_a, step_a), (form_b, step_b), step = _in_memory(a), _in_memory(b), _in_memory(out)[1]
    (m, k), n, one, zero = a.shape, b.shape[1], out.dtype.type(1), out.dtype.type(0)
    _gemm((form_b, form_a, n, m, k, one, b, step_b, a, step_a, zero, out, step))


def lapack(name: str, dtype: Any, *arguments: Any) -> None:
    """A routine in this precision, without its last argument. SciPy's own would hold the GIL."""
    name, status = _LETTERS[np.dtype(dtype).name] + name, np.zeros(1, np.int32)
    arrays = [np.array(one, np.int32) if isinstance(one, int) else one for one in arguments]
    pointers = [one if isinstance(one, bytes) else one.ctypes for one in (*arrays, status)]
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(pointers))(address)(*pointers)
    if status[0]:
        raise np.linalg.LinAlgError(f"{name} has failed with the code {status[0]}")
