"""The LRI-MOLOPT sets of Golze et al., J. Chem. Phys. 146, 034105 (2017), tables S6 to S8.

Each is a geometric series. A higher l leaves out the tightest exponents.
"""

from __future__ import annotations

import numpy as np

from integrals import Shell
from integrals.library import BasisSetError

NAMES = ("lri-molopt", "lri-molopt-gth", "lri-molopt-sr-gth")

# The first and the last exponent, and the number of shells for each l.
_SETS = {
    "H": (22.956000679816, 0.043416487268, (10, 9, 8, 6)),
    "O": (24.031909411024, 0.0935218366, (15, 13, 12, 11, 9)),
    "Cu": (11.608102301462, 0.12336846427, (15, 13, 12, 11, 10, 9, 8)),
}


def lri_molopt(element: str) -> list[Shell]:
    """The published auxiliary shells of one element."""
    if element not in _SETS:
        raise BasisSetError(f"LRI-MOLOPT is published for {', '.join(_SETS)}, not for {element}")
    first, last, counts = _SETS[element]
    exponents = np.geomspace(first, last, counts[0])
    return [Shell(l, alpha) for l, count in enumerate(counts) for alpha in exponents[-count:]]
