"""Names for the array types that pass between the packages."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
"""An array of float64."""

Indices: TypeAlias = NDArray[Any]
"""An array of integers."""
