"""Between `Lanes` and plain arrays: loads, stores, changes of precision and transposition."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from integrals.compiled.lanes import DOUBLES, INT32, LANES, WIDTH, call, data_of, shuffle, spread

_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


def _typed_place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = data_of(context, builder, signature.args[0], values[0])
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), WIDTH)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [values[1]])


@intrinsic
def widened(_: Any, array: Any, i: Any) -> Any:
    """The i-th eight numbers of an aligned array in single or double precision."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(
            builder.load(_typed_place(context, builder, signature, values)), DOUBLES
        )

    return LANES(array, types.int64), codegen


@intrinsic
def put(_: Any, array: Any, i: Any, x: Any) -> Any:
    """The inverse of `widened`. In single precision a tiny number becomes 0, so that no product of
    two is denormal: those are very slow."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, x = _typed_place(context, builder, signature, values), values[2]
        if array.dtype == types.float32:
            size = call(builder, f"llvm.fabs.v{WIDTH}f64", DOUBLES, x)
            tiny = builder.fcmp_ordered("<", size, ir.Constant(DOUBLES, [1e-18] * WIDTH))
            x = builder.select(tiny, ir.Constant(DOUBLES, None), x)
            x = builder.fptrunc(x, ir.VectorType(ir.FloatType(), WIDTH))
        builder.store(x, place)
        return context.get_dummy_value()

    return types.none(array, types.int64, x), codegen


def _masked_place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address and mask for the arguments (array, start, count)."""
    address = builder.gep(data_of(context, builder, signature.args[0], values[0]), [values[1]])
    count = spread(builder, values[2], _INTEGERS)
    mask = builder.icmp_signed("<", ir.Constant(_INTEGERS, list(range(WIDTH))), count)
    return builder.bitcast(address, DOUBLES.as_pointer()), mask


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Up to eight numbers from a contiguous array, by flat index. Lanes from `count` on are 0."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _masked_place(context, builder, signature, values)
        name, zeros = f"llvm.masked.load.v{WIDTH}f64.p0", ir.Constant(DOUBLES, None)
        return call(builder, name, DOUBLES, address, INT32(8), mask, zeros)

    return LANES(array, types.int64, types.int64), codegen


@intrinsic
def store(_: Any, array: Any, start: Any, count: Any, x: Any) -> Any:
    """Write the first `count` lanes of x to a contiguous array, by flat index."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _masked_place(context, builder, signature, values)
        name = f"llvm.masked.store.v{WIDTH}f64.p0"
        call(builder, name, ir.VoidType(), values[3], address, INT32(8), mask)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, x), codegen


@intrinsic
def store_four(_: Any, array: Any, places: Any, shift: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Write lane i of a, b, c and d to a contiguous array, from `places[i] + shift` on.

    It needs no mask, which many processors without AVX-512 are slow to apply to a store.
    """

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.gep(data_of(context, builder, array, values[0]), [values[2]])
        offsets = data_of(context, builder, places, values[1])
        targets = [builder.load(builder.gep(offsets, [INT32(i)])) for i in range(WIDTH)]
        for i, target in enumerate(targets):
            woven = [j - j % 2 + i % 2 + WIDTH * (j % 2) for j in range(WIDTH)]
            ab, cd = (shuffle(builder, values[n], values[n + 1], woven) for n in (3, 5))
            row = shuffle(builder, ab, cd, [i - i % 2 + j for j in (0, 1, WIDTH, WIDTH + 1)])
            address = builder.bitcast(builder.gep(start, [target]), row.type.as_pointer())
            builder.store(row, address, align=8)
        return context.get_dummy_value()

    return types.none(array, places, types.int64, a, b, c, d), codegen


@intrinsic
def transpose(_: Any, source: Any, stride: Any, target: Any) -> Any:
    """Set lane i of `target[j]` to lane j of `source[i * stride]`, in 24 shuffles."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, stride, target = values
        steps = [builder.mul(stride, stride.type(i)) for i in range(WIDTH)]
        rows = [builder.load(builder.gep(source, [step])) for step in steps]
        for bit in (1, 2, 4):
            low = [j - bit + WIDTH if j & bit else j for j in range(WIDTH)]
            high = [j + WIDTH if j & bit else j + bit for j in range(WIDTH)]
            rows = [
                shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(WIDTH)
            ]
        for i, row in enumerate(rows):
            builder.store(row, builder.gep(target, [INT32(i)]))
        return context.get_dummy_value()

    return types.none(source, types.int64, target), codegen
