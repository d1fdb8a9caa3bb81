"""The gaps between occupied and empty orbitals, which estimate the curvature of the energy."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats, adjoint
from scf.solver.orbitals import Orbitals

_SMALLEST_GAP = 0.1  # hartree
_WEIGHT_POWER = 0.75


def gaps_of(orbitals: Orbitals, channel: int) -> Floats:
    """By empty and occupied orbital."""
    count, levels = np.count_nonzero(orbitals.occupations[channel]), orbitals.energies[channel]
    return levels[count:, None] - levels[:count]


def weights_of(gaps: Floats) -> Floats:
    """DIIS gives an error less weight across a wide gap, where one step removes it anyway."""
    return np.maximum(gaps, _SMALLEST_GAP) ** -_WEIGHT_POWER


def weighted_by_gaps(orbitals: Orbitals, commutator: Floats) -> Floats:
    """An error with these weights."""
    weighted = np.empty_like(commutator)
    for channel, matrix in enumerate(commutator):
        gaps = gaps_of(orbitals, channel)
        filled, empty = np.hsplit(orbitals.vectors[channel], [gaps.shape[1]])
        half = empty @ (adjoint(empty) @ (matrix @ filled) * weights_of(gaps)) @ adjoint(filled)
        np.subtract(half, adjoint(half), out=weighted[channel])
    return weighted
