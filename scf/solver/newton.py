"""What the gaps between occupied and empty orbitals say of the way to the solution."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from scf.solver.orbitals import Orbitals

_SMALLEST_GAP = 0.1  # hartree
_WEIGHT_POWER = 0.75
_LARGEST_ANGLE = 0.05


def weighted_by_gaps(orbitals: Orbitals, error: Floats) -> Floats:
    """The error, with less weight across wide gaps, where one step removes it anyway."""
    weighted = np.empty_like(error)
    for spin, own in enumerate(error):
        filled, empty, gaps = _split(orbitals, spin)
        block = (filled.T @ own @ empty) * np.maximum(gaps, _SMALLEST_GAP) ** -_WEIGHT_POWER
        half = filled @ (block @ empty.T)
        np.subtract(half, half.T, out=weighted[spin])
    return weighted


def turned_towards(orbitals: Orbitals, fock: Floats) -> Orbitals | None:
    """A stand-in for diagonalising `fock`, or None unless the orbitals nearly do so already.

    Occupied and empty orbitals are mixed to first order, and kept orthonormal exactly. Their
    energies stay. After Stewart, Császár and Pulay, J. Comput. Chem. 3, 227 (1982).
    """
    vectors = np.empty_like(orbitals.vectors)
    for spin, own in enumerate(fock):
        filled, empty, gaps = _split(orbitals, spin)
        if gaps.min(initial=np.inf) < 0.5 * _SMALLEST_GAP:
            return None
        angles = -(filled.T @ own @ empty) / gaps
        squares, axes = np.linalg.eigh(angles @ angles.T)
        if squares.max(initial=0.0) > _LARGEST_ANGLE**2:
            return None
        cosines, towards = (1 + squares) ** -0.5, empty @ angles.T
        shrink, rest = ((axes * f) @ axes.T for f in (cosines, cosines**2 / (1 + cosines)))
        vectors[spin, :, : len(gaps)] = (filled + towards) @ shrink
        vectors[spin, :, len(gaps) :] = empty - (filled @ shrink + towards @ rest) @ angles
    return Orbitals(orbitals.energies, vectors, orbitals.occupations)


def _split(orbitals: Orbitals, spin: int) -> tuple[Floats, Floats, Floats]:
    """The occupied orbitals, the empty ones, and the gaps between them."""
    count = np.count_nonzero(orbitals.occupations[spin])
    vectors, levels = orbitals.vectors[spin], orbitals.energies[spin]
    return vectors[:, :count], vectors[:, count:], levels[count:] - levels[:count, None]
