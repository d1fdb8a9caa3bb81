"""Work arrays for kernels, which cannot allocate."""

from __future__ import annotations

import math
import threading

from integrals.arrays import Floats
from integrals.compiled.lanes import aligned_empty

_per_thread = threading.local()


def scratch(purpose: str, *shape: int) -> Floats:
    """This thread's aligned work array for `purpose`, which keeps its pages between calls."""
    array, size = getattr(_per_thread, purpose, None), math.prod(shape)
    if array is None or len(array) < size:
        array = aligned_empty(size)
        setattr(_per_thread, purpose, array)
    return array[:size].reshape(shape)
