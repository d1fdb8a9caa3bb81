"""Preconditioned conjugate gradients, which stop by the energy that is left to gain.

SciPy's stop by the norm of the residual, which says little where the matrix is nearly singular.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks

Map: TypeAlias = Callable[[Floats], Floats]


def conjugate_gradient_steps(
    multiply: Map, precondition: Map, right: Floats, tolerance: float, ranks: Ranks
) -> Iterator[tuple[Floats, Floats]]:
    """Steps towards the x that maximises x·right - ½ x·Mx, each with its product with M.

    They end when about `tolerance` is left to gain. Each direction is made conjugate to the last
    explicitly, which forgives a preconditioner in single precision.
    """
    direction = image = np.zeros_like(right)
    curvature = 1.0
    while True:
        guess = precondition(right)
        if not ranks.agree(0.5 * (right @ guess) > tolerance):
            return
        direction = guess - (guess @ image) / curvature * direction
        image = multiply(direction)
        curvature = float(direction @ image)
        length = (right @ direction) / curvature
        right = right - length * image
        yield length * direction, length * image
