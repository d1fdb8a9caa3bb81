"""Two uses of the gaps between occupied and empty orbitals, which estimate the curvature."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from integrals.arrays import Floats, adjoint
from scf.solver.orbitals import Orbitals

_SMALLEST_GAP = 0.1  # hartree
_WEIGHT_POWER = 0.75
_LARGEST_ANGLE = 0.05


def weighted_by_gaps(orbitals: Orbitals, error: Floats) -> Floats:
    """The error for DIIS, with less weight across wide gaps, where one step removes it anyway."""
    weighted = np.empty_like(error)
    for channel, matrix in enumerate(error):
        filled, empty, gaps = _split(orbitals, channel)
        block = adjoint(filled) @ matrix @ empty * np.maximum(gaps, _SMALLEST_GAP) ** -_WEIGHT_POWER
        half = filled @ (block @ adjoint(empty))
        np.subtract(half, adjoint(half), out=weighted[channel])
    return weighted


def pseudo_diagonalised(orbitals: Orbitals, fock: Floats) -> Orbitals | None:
    """A stand-in for diagonalising `fock`, or None unless the orbitals nearly do so already.

    Occupied and empty orbitals are mixed to first order, and kept orthonormal exactly. Their
    energies stay. After Stewart, Császár and Pulay, J. Comput. Chem. 3, 227 (1982).
    """
    vectors = np.empty_like(orbitals.vectors)
    for channel, matrix in enumerate(fock):
        filled, empty, gaps = _split(orbitals, channel)
        if gaps.min(initial=np.inf) < 0.5 * _SMALLEST_GAP:
            return None
        angles = -(adjoint(filled) @ matrix @ empty) / gaps
        squares, axes = np.linalg.eigh(angles @ adjoint(angles))
        if squares.max(initial=0.0) > _LARGEST_ANGLE**2:
            return None
        cosines, towards = (1 + squares) ** -0.5, empty @ adjoint(angles)
        shrink, rest = ((axes * f) @ adjoint(axes) for f in (cosines, cosines**2 / (1 + cosines)))
        vectors[channel, :, : len(gaps)] = (filled + towards) @ shrink
        vectors[channel, :, len(gaps) :] = empty - (filled @ shrink + towards @ rest) @ angles
    return replace(orbitals, vectors=vectors)


def _split(orbitals: Orbitals, channel: int) -> tuple[Floats, Floats, Floats]:
    """The occupied orbitals, the empty ones, and the gaps between them."""
    count = np.count_nonzero(orbitals.occupations[channel])
    vectors, levels = orbitals.vectors[channel], orbitals.energies[channel]
    return vectors[:, :count], vectors[:, count:], levels[count:] - levels[:count, None]
