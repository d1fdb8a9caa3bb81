"""Work arrays for kernels, which cannot allocate."""

from __future__ import annotations

import math
import threading

from integrals.arrays import Floats
from integrals.compiled.lanes import aligned_empty

_own = threading.local()


def scratch(purpose: str, *shape: int) -> Floats:
    """This thread's aligned work array for `purpose`, which keeps its pages between calls."""
    array, size = getattr(_own, purpose, None), math.prod(shape)
    if array is None or len(array) < size:
        array = aligned_empty(size)
        setattr(_own, purpose, array)
    return array[:size].reshape(shape)
