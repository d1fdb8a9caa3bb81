"""The density and the potential of a periodic expansion at the points of a grid.

The compact part is summed over the atoms nearby. The smooth part comes from the plane waves.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats
from lri.ewald.interaction import PeriodicInteraction
from lri.ewald.points import WavesAtPoints
from lri.fields import Fields, FieldsOnBlocks


class PeriodicFields:
    """As `FieldsOnBlocks`, for blocks of wrapped points. The error falls as exp(-`reach`)."""

    def __init__(
        self, interaction: PeriodicInteraction, blocks: Sequence[Floats], reach: float
    ) -> None:
        self._interaction, self._waves, self._split = (
            interaction,
            interaction.waves,
            interaction.split,
        )
        compact, waves = self._split.compact.basis, self._waves
        radius = np.sqrt(reach / waves.beta)
        self._images = waves.supercell.images(compact.centres, radius)
        self._compact = FieldsOnBlocks(Fields(compact, reach), blocks, self._images, radius)
        self._at_points = WavesAtPoints(waves, blocks, max(10 * np.exp(-reach), 1e-7))

    def values(self, coefficients: Floats) -> Floats:
        """The density and the potential of an expansion, of shape (2, points)."""
        split, waves = self._split, self._waves
        smooth = self._interaction.transform(split.smooth.expansion @ coefficients)
        values = self._compact.values(split.compact.expansion @ coefficients)
        values += self._at_points.values(smooth / waves.volume, waves.kernel * smooth)
        return values + (self._constants @ coefficients)[:, None]

    def integrals(self, weights: Floats) -> Floats:
        """The transpose: the derivative of Σ weights · values by the coefficients."""
        split, transform = self._split, self._interaction.transform
        smooth = transform.adjoint(np.add(*self._felt(weights))) @ split.smooth.expansion
        compact = self._compact.integrals(weights) @ split.compact.expansion
        return smooth + compact + weights.sum(axis=1) @ self._constants

    def gradient(self, coefficients: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """That of the same sum with the points at rest, and its (3, points) derivative by these."""
        split, waves, transform = self._split, self._waves, self._interaction.transform
        expansion, felt = split.smooth.expansion @ coefficients, self._felt(weights)
        smooth = transform(expansion)
        of_density, of_potential = 2 * (felt.conj() * smooth).real
        gradient = transform.gradient(expansion, np.add(*felt))
        slopes = (
            self._at_points.values(1j * g * smooth / waves.volume, 1j * g * waves.kernel * smooth)
            for g in waves.vectors.T
        )
        by_point = np.array([np.sum(slope * weights, axis=0) for slope in slopes])
        uniform = weights.sum(axis=1) @ [
            split.charges @ coefficients,
            -split.potential_integrals @ coefficients,
        ]
        gradient[-3:] += waves.virial(of_potential) - (
            of_density.sum() + uniform / waves.volume
        ) * np.eye(3)
        gradient[-3:] -= self._at_points.points @ by_point.T  # so far the points were strained too
        by_image, compact = self._compact.slopes(split.compact.expansion @ coefficients, weights)
        return gradient + self._images.gradient(by_image), by_point + compact

    @property
    def _constants(self) -> Floats:
        """Each function's density and potential at G = 0."""
        return np.array(
            [self._split.charges / self._waves.volume, self._interaction.constant_potential]
        )

    def _felt(self, weights: Floats) -> Floats:
        """The fields that the weights of the density and of the potential exert on the waves."""
        of_density, of_potential = self._at_points.sums(*weights)
        return np.array([of_density / self._waves.volume, self._waves.kernel * of_potential])
