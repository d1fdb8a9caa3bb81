"""The density and the potential of a periodic expansion at the points of a grid.

The compact part is summed over the atoms nearby. The smooth part comes from the plane waves, by a
non-uniform FFT: Barnett, Magland and af Klinteberg, SIAM J. Sci. Comput. 41, C479 (2019).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats
from lri.ewald.interaction import PeriodicInteraction
from lri.fields import Fields, FieldsOnBlocks


class PeriodicFields:
    """As `FieldsOnBlocks`, for blocks of wrapped points. The error falls as exp(-`reach`)."""

    def __init__(
        self, interaction: PeriodicInteraction, blocks: Sequence[Floats], reach: float
    ) -> None:
        import finufft

        self._interaction, self._waves, self._split = (
            interaction,
            interaction.waves,
            interaction.split,
        )
        compact, waves = self._split.compact.basis, self._waves
        radius = np.sqrt(reach / waves.beta)
        self._images = waves.supercell.images(compact.centres, radius)
        self._compact = FieldsOnBlocks(Fields(compact, reach), blocks, self._images, radius)
        self._points = np.hstack([np.empty((3, 0)), *blocks])
        self._shape = tuple((2 * waves.extents + 1).tolist())
        self._ahead = np.ravel_multi_index(tuple((waves.extents + waves.orders).T), self._shape)
        # Its own threads would fight ours, and would not survive a fork.
        precision = max(10 * np.exp(-reach), 1e-9)
        self._plan = finufft.Plan(2, self._shape, eps=precision, isign=1, nthreads=1)
        self._plan.setpts(
            *np.ascontiguousarray(2 * np.pi * waves.supercell.lattice.reciprocal.T @ self._points)
        )

    def values(self, coefficients: Floats) -> Floats:
        """The density and the potential of an expansion, of shape (2, points)."""
        split, waves = self._split, self._waves
        smooth = self._interaction.transform(split.smooth.expansion @ coefficients)
        values = self._compact.values(split.compact.expansion @ coefficients)
        values += self._at_points(smooth / waves.volume, waves.kernel * smooth)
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
            self._at_points(1j * g * smooth / waves.volume, 1j * g * waves.kernel * smooth)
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
        gradient[-3:] -= self._points @ by_point.T  # so far the points were strained too
        by_image, compact = self._compact.slopes(split.compact.expansion @ coefficients, weights)
        return gradient + self._images.gradient(by_image), by_point + compact

    @property
    def _constants(self) -> Floats:
        """Each function's density and potential at G = 0."""
        return np.array(
            [self._split.charges / self._waves.volume, self._interaction.constant_potential]
        )

    def _at_points(self, first: Floats, second: Floats) -> Floats:
        """2 Re Σ c exp(iG·r) for two sets of c, as the two parts of one complex field."""
        box = np.zeros(self._shape, complex)
        box.flat[self._ahead] = first + 1j * second
        box.flat[box.size - 1 - self._ahead] = first.conj() + 1j * second.conj()
        values = self._plan.execute(box)
        return np.array([values.real, values.imag])

    def _felt(self, weights: Floats) -> Floats:
        """The fields that the weights of the density and of the potential exert on the waves."""
        box = self._plan.execute_adjoint(weights[0] + 1j * weights[1]).ravel()
        ahead, behind = box[self._ahead], box[::-1][self._ahead].conj()
        return np.array(
            [
                (ahead + behind) / (2 * self._waves.volume),
                -0.5j * self._waves.kernel * (ahead - behind),
            ]
        )
