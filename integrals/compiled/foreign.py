"""Calling BLAS and other C functions from kernels."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_blas

from integrals.arrays import Floats
from integrals.compiled.jit import subroutine
from integrals.compiled.lanes import call, data_of

_PLAIN, _TRANSPOSED = ord("N"), ord("T")

for _name in "sgemm", "dgemm":
    binding.add_symbol(f"lridft_{_name}", get_cython_function_address(cython_blas.__name__, _name))


def _call_of(name: str, kinds: Any, by_reference: bool = False) -> Any:
    """An array stands for its data, and an `np.uint64` for an address. Other integers are `int`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given, pointer = [], cgutils.voidptr_t
        for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                value = builder.bitcast(data_of(context, builder, kind, value), pointer)
            elif kind == types.uint64:
                value = builder.inttoptr(value, pointer)
            elif isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int32)
            if by_reference and not isinstance(kind, types.Array):
                value = builder.bitcast(cgutils.alloca_once_value(builder, value), pointer)
            given.append(value)
        call(builder, name, ir.VoidType(), *given)

    return types.void(kinds), codegen


def foreign(function: Any) -> Any:
    """A function of ctypes for kernels, which pass its arguments as one tuple.

    They know it by a name. Unlike its address, that can be kept with them on disk.
    """
    name = f"lridft_{function.__name__}"
    binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return intrinsic(lambda _, kinds: _call_of(name, kinds))


@intrinsic
def _gemm(_: Any, kinds: Any) -> Any:
    name = "sgemm" if kinds[6].dtype == types.float32 else "dgemm"
    return _call_of(f"lridft_{name}", kinds, by_reference=True)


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
