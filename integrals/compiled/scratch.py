"""Work arrays for kernels, which cannot allocate."""

from __future__ import annotations

import math
import threading

import numpy as np
from numpy.typing import DTypeLike

from integrals.arrays import Floats
from integrals.compiled.lanes import aligned_empty

_per_thread = threading.local()


def scratch(purpose: str, *shape: int, dtype: DTypeLike = float) -> Floats:
    """This thread's aligned work array for `purpose`, which keeps its pages between calls."""
    array, size = getattr(_per_thread, purpose, None), math.prod(shape)
    doubles = -(-size * np.dtype(dtype).itemsize // 8)
    if array is None or len(array) < doubles:
        array = aligned_empty(doubles)
        setattr(_per_thread, purpose, array)
    return array.view(dtype)[:size].reshape(shape)
