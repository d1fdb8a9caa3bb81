"""A vector of 32 points, in the precision of the array that it comes from.

A `Tile` has the arithmetic of `Lanes`. It is wide enough to hide the latency of a sum and the cost
of looking up a table, and in single precision it takes half the instructions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from numba import types
from numba.extending import intrinsic, overload

from integrals.compiled.lanes import WIDTH, VectorType, data_of, lane_wise

TILE = 32
"""The points that are treated at once, and screened together."""

Tile: TypeAlias = Any
"""32 numbers."""

TilePointer: TypeAlias = Any
"""The address of consecutive tiles, indexed like an array."""


def _as_pointer(array: Any, width: int) -> Any:
    vector = VectorType(array.dtype, width)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = data_of(context, builder, array, values[0])
        return builder.bitcast(data, vector.llvm.as_pointer())

    return types.CPointer(vector)(array), codegen


@intrinsic
def as_tiles(_: Any, array: Any) -> Any:
    """The memory of an array from `aligned_empty` as consecutive tiles."""
    return _as_pointer(array, TILE)


@intrinsic
def as_vectors(_: Any, array: Any) -> Any:
    """The same as narrow tiles, of as many numbers as `Lanes` have."""
    return _as_pointer(array, WIDTH)


@intrinsic
def in_lanes(_: Any, pointer: Any) -> Any:
    """Tiles in double precision as consecutive `Lanes`."""
    lanes = VectorType(types.float64, WIDTH)
    signature = types.CPointer(lanes)(pointer)
    return signature, lambda c, builder, s, v: builder.bitcast(v[0], lanes.llvm.as_pointer())


@intrinsic
def local_tiles(_: Any, like: Any, count: Any) -> Any:
    """Room on the stack for a constant number of tiles like those behind a pointer."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(like.dtype.llvm, size=count.literal_value)

    return like(like, count), codegen


@intrinsic
def tile_like(_: Any, like: Any, x: Any) -> Any:
    """A number in every lane, or a tile, in the precision of the tiles behind a pointer."""
    tile = like.dtype

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(x, VectorType):
            is_wider = x.number.bitwidth > tile.number.bitwidth
            return (builder.fptrunc if is_wider else builder.fpext)(values[1], tile.llvm)
        both, spread = lane_wise(lambda builder, _, x: x, tile, x)
        return spread(context, builder, both, [None, values[1]])

    return tile(like, x), codegen


def by_precision(single: Callable[..., None], double: Callable[..., None]) -> Callable[..., None]:
    """A subroutine that is one of these two, by the pointer that is its first argument."""

    def chosen(*arguments: Any) -> None:
        raise NotImplementedError("only kernels call this")

    @overload(chosen, strict=False, jit_options={"forceinline": True, "_nrt": False})
    def _(*arguments: Any) -> Any:
        function = single if arguments[0].dtype.number == types.float32 else double
        return lambda *arguments: function(*arguments)

    return chosen
