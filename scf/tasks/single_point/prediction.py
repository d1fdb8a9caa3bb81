"""A start for the next geometry of a trajectory, extrapolated from the last few.

The new geometry is fitted as a combination of the old ones, and their density matrices are combined
alike: Arias, Payne and Joannopoulos, Phys. Rev. B 45, 1538 (1992).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from integrals.arrays import Floats
from scf.result import Result

DEPTH = 4
"""The results that are of use."""

_FITTED = 0.3  # the share of the step that the fit may miss
_LARGEST_WEIGHT = 8.0
_NEAR = 1.0  # bohr


def predicted(earlier: Sequence[Result], places: Floats) -> Result:
    """The last of `earlier`, with the density and warm start to be expected at `places`.

    These are the atoms' coordinates, and then any cell vectors, in bohr. Where the old steps do not
    lead there, the last result is returned as it is.
    """
    *older, last = earlier
    older = [one for one in older if _is_alike(one, last) and _is_near(_places(one), last)]
    if not older or not _is_near(places, last):
        return last
    step = (places - _places(last)).ravel()
    steps = np.array([(_places(result) - _places(last)).ravel() for result in older])
    weights = np.linalg.lstsq(steps.T, step, rcond=1e-6)[0]
    missed = np.linalg.norm(step - weights @ steps)
    if missed >= _FITTED * np.linalg.norm(step) or abs(weights).max() > _LARGEST_WEIGHT:
        return last
    changes = (result.density_matrix - last.density_matrix for result in older)
    density = last.density_matrix + sum(map(np.multiply, weights, changes))
    assert last.lessons
    warm = last.lessons.towards([result.lessons for result in older if result.lessons], weights)
    return replace(last, density_matrix=density, lessons=warm)


def _places(result: Result) -> Floats:
    return np.vstack([result.mol.atom_coords(), *([] if result.cell is None else [result.cell])])


def _is_near(places: Floats, result: Result) -> bool:
    """An atom that has been wrapped into the cell is not, as its images are numbered anew."""
    return places.shape == _places(result).shape and abs(places - _places(result)).max() < _NEAR


def _is_alike(one: Result, other: Result) -> bool:
    if not (one.lessons and other.lessons and one.lessons.method == other.lessons.method):
        return False
    return (one.charge, one.multiplicity) == (other.charge, other.multiplicity)
