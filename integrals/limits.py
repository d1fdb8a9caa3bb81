"""The range of the numbers that the engine takes. Beyond it, intermediate results overflow."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats

FURTHEST_ATOM = 1e9
"""In bohr, along each axis. It also bounds cell vectors, and k-points in bohr⁻¹."""

FURTHEST_POINT = 1e15
"""The same for a charge, a point at which a potential is wanted, or an origin."""

LARGEST_FACTOR = 1e100
"""A charge, a weight, or an element of a density matrix."""

EXPONENTS = 1e-14, 1e16
"""The lowest and the highest of a shell."""


def check_exponents(exponents: Iterable[float]) -> None:
    """Refuse any outside `EXPONENTS`."""
    lowest, highest = EXPONENTS
    for exponent in exponents:
        if not lowest <= exponent <= highest:
            raise ValueError(f"exponents must be from {lowest:g} to {highest:g}, not {exponent:g}")


def real_array(given: ArrayLike, name: str, largest: float = np.inf) -> Floats:
    """`given` as floats, perhaps without a copy. With a finite `largest`, NaN is refused too."""
    try:
        array = None if np.iscomplexobj(given) else np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None:
        raise ValueError(f"{name} must be an array of real floating-point numbers")
    if largest < np.inf and not -largest <= array.min(initial=0) <= array.max(initial=0) <= largest:
        raise ValueError(f"{name} must not be NaN, infinite or above {largest:g} in size")
    return array
