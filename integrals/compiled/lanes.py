"""A vector of eight doubles as a numba type.

The loops of an integral code are too short for a compiler to vectorise. Our kernels therefore
treat eight atom pairs, or eight grid points, at once: a `Lanes` value holds one number for each,
and arithmetic on it is a vector instruction (one with AVX-512, two with AVX2, four with NEON).
Scalars mix in freely, so a kernel reads as if it handled a single pair. The arithmetic here serves
the wider vectors of `tiles` too. `transfers` moves lanes to and from plain arrays.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from integrals.arrays import Floats

WIDTH = 8

Lanes: TypeAlias = Any
"""Eight doubles."""

LanePointer: TypeAlias = Any
"""The address of consecutive `Lanes`, indexed like an array."""

_ALIGNMENT = 32  # doubles
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INT32 = ir.IntType(32)


class VectorType(types.Type):
    """The numba type of `width` numbers of one precision."""

    def __init__(self, number: Any, width: int) -> None:
        self.number, self.width = number, width
        self.llvm = ir.VectorType(
            ir.FloatType() if number.bitwidth == 32 else ir.DoubleType(), width
        )
        self.suffix = f"v{width}f{number.bitwidth}"
        super().__init__(name=f"Vector({self.suffix})")


LANES = VectorType(types.float64, WIDTH)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def aligned_empty(*shape: int) -> Floats:
    """An uninitialised array on a 256-byte boundary, as `as_lanes` and `as_tiles` need it."""
    size = math.prod(shape)
    raw = np.empty(size + _ALIGNMENT)
    start = -(raw.ctypes.data // 8) % _ALIGNMENT
    return raw[start : start + size].reshape(shape)


def padded(count: int) -> int:
    """The next multiple of the number of lanes."""
    return -(-count // WIDTH) * WIDTH


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit the lanes of two vectors in this order."""
    mask = ir.Constant(ir.VectorType(INT32, len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def spread(builder: Any, scalar: Any, vector_type: Any) -> Any:
    """Emit a scalar in every lane."""
    vector = builder.insert_element(ir.Constant(vector_type, ir.Undefined), scalar, INT32(0))
    return shuffle(builder, vector, vector, [0] * vector_type.count)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def lane_wise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation on vectors. A scalar is copied to all lanes."""
    result = next((kind for kind in kinds if isinstance(kind, VectorType)), LANES)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if kind == result
            else spread(builder, context.cast(builder, value, kind, result.number), result.llvm)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return result(*kinds), codegen


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=["contract"])

    def result_type(x: Any, y: Any) -> Any:
        return next((kind for kind in (x, y) if isinstance(kind, VectorType)), None)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return lane_wise(emit, *signature.args)[1](context, builder, signature, values)

    scalar = types.Number, types.Boolean
    for symbol in operators:
        type_callable(symbol)(lambda context: result_type)
        lower_builtin(symbol, VectorType, VectorType)(codegen)
        for kind in scalar:
            lower_builtin(symbol, VectorType, kind)(codegen)
            lower_builtin(symbol, kind, VectorType)(codegen)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """The scalar x in every lane."""
    return lane_wise(lambda builder, x: x, x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """The square root of each lane."""
    return lane_wise(lambda b, v: call(b, f"llvm.sqrt.{x.suffix}", v.type, v), x)


@intrinsic
def inverse_sqrt(_: Any, x: Any) -> Any:
    """1/√x to 3e-14, for x from 1e-37 to 1e38: single precision and a Newton step.

    A vector in single precision takes no such step.
    """

    def emit(builder: Any, v: Any) -> Any:
        singles, fused = ir.VectorType(ir.FloatType(), x.width), ["contract"]
        root = call(builder, f"llvm.sqrt.v{x.width}f32", singles, builder.fptrunc(v, singles))
        y = builder.fpext(builder.fdiv(singles([1.0] * x.width), root), v.type)
        if v.type == singles:
            return y
        square = builder.fmul(builder.fmul(v, y), y, flags=fused)
        half = builder.fmul(y, v.type([0.5] * x.width))
        return builder.fmul(half, builder.fsub(v.type([3.0] * x.width), square, flags=fused))

    return lane_wise(emit, x)


@intrinsic
def reciprocal(_: Any, x: Any) -> Any:
    """1/x in the same way, and 0 for a larger x."""

    def emit(builder: Any, x: Any) -> Any:
        singles, fused = ir.VectorType(ir.FloatType(), WIDTH), ["contract"]
        rough = builder.fdiv(ir.Constant(singles, [1.0] * WIDTH), builder.fptrunc(x, singles))
        y = builder.fpext(rough, DOUBLES)
        product = builder.fmul(x, y, flags=fused)
        return builder.fmul(
            y, builder.fsub(ir.Constant(DOUBLES, [2.0] * WIDTH), product, flags=fused)
        )

    return lane_wise(emit, x)


@intrinsic
def rint(_: Any, x: Any) -> Any:
    """The nearest whole number to each lane."""
    return lane_wise(lambda b, v: call(b, f"llvm.rint.{x.suffix}", v.type, v), x)


@intrinsic
def where_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where x < y, and `otherwise` in the others."""

    def emit(builder: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), then, otherwise)

    return lane_wise(emit, x, y, then, otherwise)


@intrinsic
def power_of_two(_: Any, n: Any) -> Any:
    """2^n for whole numbers n that the precision can hold as an exponent."""
    info = np.finfo(n.number.name)

    def emit(builder: Any, v: Any) -> Any:
        # This sum has the biased exponent in its lowest bits, from where it is shifted up.
        biased = builder.fadd(v, v.type([2.0**info.nmant + info.maxexp - 1] * n.width))
        integers = ir.VectorType(ir.IntType(info.bits), n.width)
        bits = builder.shl(builder.bitcast(biased, integers), integers([info.nmant] * n.width))
        return builder.bitcast(bits, v.type)

    return lane_wise(emit, n)


@intrinsic
def any_less(_: Any, x: Any, y: Any) -> Any:
    """Whether x < y in some lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(x.type.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(x, y), lane_wise(emit, x, y)[1]


def _reduction(kind: Any, join: Callable[..., Any]) -> Any:
    """The signature and code that join the halves of a vector until one double is left."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x = values[0]
        while half := x.type.count // 2:
            halves = (shuffle(builder, x, x, list(range(at, at + half))) for at in (0, half))
            x = join(builder, *halves)
        return builder.fpext(builder.extract_element(x, INT32(0)), ir.DoubleType())

    return types.float64(kind), codegen


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes."""
    return _reduction(x, lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def smallest(_: Any, x: Any) -> Any:
    """The minimum over the lanes."""
    return _reduction(x, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def lane(_: Any, x: Any, i: Any) -> Any:
    """The number in lane i."""
    return types.float64(x, types.int64), lambda c, builder, s, v: builder.extract_element(*v)


@intrinsic
def with_lane(_: Any, x: Any, i: Any, value: Any) -> Any:
    """x with `value` in lane i."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return LANES(x, types.int64, types.float64), codegen


def data_of(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """The memory of an array from `aligned_empty` as consecutive `Lanes`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(data_of(context, builder, array, values[0]), DOUBLES.as_pointer())

    return types.CPointer(LANES)(array), codegen


@intrinsic
def advance(_: Any, pointer: Any, steps: Any) -> Any:
    """A pointer `steps` entries further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, v: builder.gep(v[0], [v[1]])


@intrinsic
def local_lanes(_: Any, count: Any) -> Any:
    """Room on the stack for a constant number of `Lanes`."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(DOUBLES, size=count.literal_value)

    return types.CPointer(LANES)(count), codegen
