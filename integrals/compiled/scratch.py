"""Work arrays for kernels, which cannot allocate."""

from __future__ import annotations

import itertools
import math
import threading
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike

from integrals.arrays import Floats
from integrals.compiled.lanes import aligned_empty, data_of

_per_thread = threading.local()


def scratch(purpose: str, *shape: int, dtype: DTypeLike = float) -> Floats:
    """This thread's aligned work array for `purpose`, which keeps its pages between calls."""
    try:
        return np.ndarray(shape, dtype, getattr(_per_thread, purpose))
    except (AttributeError, TypeError):  # there is none yet, or it is too small
        setattr(
            _per_thread,
            purpose,
            aligned_empty(math.prod(shape) * np.dtype(dtype).itemsize // 8 + 1),
        )
        return np.ndarray(shape, dtype, getattr(_per_thread, purpose))


@intrinsic
def shaped(_: Any, array: Any, *shape: Any) -> Any:
    """Within a kernel: the beginning of a contiguous work array, in this shape."""
    result = types.Array(array.dtype, len(shape), "C")

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[1])
        item = context.get_constant(types.intp, array.dtype.bitwidth // 8)
        strides = list(itertools.accumulate(lengths[:0:-1], builder.mul, initial=item))[::-1]
        data, view = (
            data_of(context, builder, array, values[0]),
            context.make_array(result)(context, builder),
        )
        populate_array(view, data, lengths, strides, item, None)
        return view._getvalue()

    return result(array, types.StarArgUniTuple(types.intp, len(shape))), codegen
