"""A rough exchange matrix, kept away from the combinations of functions that nearly cancel."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats, adjoint
from integrals.periodic import MOLECULE, KPoints, Supercell
from scf.terms.exchange.term import ExchangeMatrix

_SCALE, _CRYSTAL_SCALE = 1e-4, 1e-3  # τ


class WellConditioned:
    """P K[P D P] P, with P = S / (S + τ), from the overlap's eigenvalues and eigenvectors.

    What screening leaves out of K is divided by an eigenvalue of S in the orthonormal functions.
    At 1e-5 that is a hartree of noise among the empty orbitals, and the SCF stalls.
    """

    def __init__(
        self,
        matrix: ExchangeMatrix,
        eigenvalues: Floats,
        eigenvectors: Floats,
        supercell: Supercell = MOLECULE,
    ) -> None:
        scale = _CRYSTAL_SCALE if supercell.is_periodic else _SCALE
        shares = scale / (eigenvalues.clip(0) + scale) * (eigenvalues < 30 * scale)
        damped = slice(np.count_nonzero(shares, axis=-1).max())
        self._matrix, self._kpoints = matrix, KPoints(supercell)
        self._removed = eigenvectors[..., damped] * np.sqrt(shares[..., None, damped])

    def __call__(self, density: Floats) -> Floats:
        return self._filtered(self._matrix(self._filtered(density)))

    def of_changes(self, changes: Floats) -> Floats:
        """The same for matrices that need not be symmetric."""
        return self._filtered(self._matrix.of_changes(self._filtered(changes)))

    def gradient(self, density: Floats) -> Floats:
        """That of the plain matrix, which this one only approximates."""
        return self._matrix.gradient(density)

    def _filtered(self, matrix: Floats) -> Floats:
        removed, at_k = self._removed, self._kpoints.to_k(matrix)
        at_k = at_k - removed @ (adjoint(removed) @ at_k)
        return self._kpoints.from_k(at_k - (at_k @ removed) @ adjoint(removed))
