"""Names for the array types that pass between the packages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
"""An array of float64, or of complex128 where it belongs to a k-point."""

Indices: TypeAlias = NDArray[Any]
"""An array of integers."""


def adjoint(matrices: Floats) -> Floats:
    """The conjugate transpose of each matrix. For real ones it is no copy."""
    return matrices.conj().mT if matrices.dtype.kind == "c" else matrices.mT


def in_single(values: Floats) -> Floats:
    """A copy of real or complex numbers in single precision."""
    return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)
