"""The pairs of an occupied and an empty orbital, and vectors of amplitudes over them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats


class Spin(NamedTuple):
    """The canonical orbitals of one spin, as columns, and ε_a - ε_i by (occupied, empty)."""

    occupied: Floats
    empty: Floats
    gaps: Floats


class OrbitalPairs:
    """A vector lists the (occupied, empty) amplitudes of each spin, end to end.

    The arguments have PySCF's shapes, with whole occupations.
    """

    def __init__(self, coefficients: Floats, energies: Floats, occupations: Floats) -> None:
        energies, filled = np.atleast_2d(energies), np.atleast_2d(occupations) > 0
        vectors = coefficients.reshape(len(energies), *coefficients.shape[-2:])
        self.spins = [
            Spin(columns[:, full], columns[:, ~full], levels[~full] - levels[full, None])
            for columns, levels, full in zip(vectors, energies, filled, strict=True)
        ]
        self.gaps = np.concatenate([spin.gaps.ravel() for spin in self.spins])
        self.size, self.capacity = len(self.gaps), 2 // len(self.spins)

    def by_spin(self, vectors: Floats) -> list[Floats]:
        """Vectors (..., pair) as matrices (..., occupied, empty)."""
        parts = np.split(vectors, [self.spins[0].gaps.size], axis=-1)
        return [
            part.reshape(*vectors.shape[:-1], *spin.gaps.shape)
            for part, spin in zip(parts, self.spins, strict=False)
        ]

    def transition_densities(self, vectors: Floats) -> Floats:
        """Σ amplitude · |i><a| over the basis, for all electrons, as (vector, spin, n, n)."""
        blocks = zip(self.by_spin(self.capacity * vectors), self.spins, strict=True)
        return np.stack([spin.occupied @ (block @ spin.empty.T) for block, spin in blocks], axis=1)

    def elements(self, matrices: Floats) -> Floats:
        """The <i|matrix|a> as vectors, from (matrix, spin, n, n). Both spins may share one."""
        blocks = (
            spin.occupied.T @ matrices[:, index % matrices.shape[1]] @ spin.empty
            for index, spin in enumerate(self.spins)
        )
        return np.hstack([block.reshape(len(matrices), -1) for block in blocks])
