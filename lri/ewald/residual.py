"""The Coulomb energy ½(δρ|δρ) of a fit's residual, in plane waves.

A fit is good near the nuclei, and 4π/G² gives little weight to what it misses there. So few waves
hold nearly all of this energy, and a grid's error in them is a small share of a small number.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from integrals.periodic.symmetry import SpaceGroup
from lri.ewald.points import WavesAtPoints
from lri.ewald.waves import PlaneWaves

_PRECISION = 1e-5
_FADES_FROM = 0.5  # of the largest G²


class Spectrum(NamedTuple):
    """A residual's Fourier coefficients, and its charge."""

    coefficients: Floats
    charge: float


class ResidualWaves:
    """The kernel fades towards the last wave, so that the energy is smooth under a strain.

    With a `group`, each point stands for all that the group makes of it.
    """

    def __init__(
        self, waves: PlaneWaves, blocks: Sequence[Floats], ranks: Ranks, group: SpaceGroup | None
    ) -> None:
        self._waves, self._ranks, self._group = waves, ranks, group
        self._at_points = WavesAtPoints(waves, blocks, _PRECISION)
        width = (1 - _FADES_FROM) * waves.cutoff**2
        angles = 0.5 * np.pi * ((waves.squares - waves.cutoff**2) / width + 1).clip(0)
        self._kernel = waves.kernel * np.cos(angles) ** 2
        self._fading = waves.kernel * np.sin(2 * angles) * 0.5 * np.pi / width  # -d/dG²

    def spectrum(self, charges: Floats) -> Spectrum:
        """From weight · δρ at this rank's points."""
        sums = self._ranks.sum(self._at_points.sums(charges)[0].view(float)).view(complex)
        if self._group:
            sums = self._group.symmetric_waves(self._waves.orders, self._waves.vectors, sums)
        return Spectrum(sums, float(self._ranks.sum(charges.sum(keepdims=True))[0]))

    def energy(self, spectrum: Spectrum) -> float:
        """½(δρ|δρ)"""
        uniform = 0.5 * self._waves.kernel_at_zero * spectrum.charge**2
        return float(self._kernel @ abs(spectrum.coefficients) ** 2) + uniform

    def faded(self, spectrum: Spectrum) -> float:
        """What the fading takes off that energy: a lower bound on all that it lacks."""
        return float((self._waves.kernel - self._kernel) @ abs(spectrum.coefficients) ** 2)

    def potential(self, spectrum: Spectrum) -> Floats:
        """The derivative of the energy by the charges."""
        field = self._kernel * spectrum.coefficients
        uniform = self._waves.kernel_at_zero * spectrum.charge
        return self._at_points.values(field, 0 * field)[0] + uniform

    def gradient(self, spectrum: Spectrum, charges: Floats) -> tuple[Floats, Floats]:
        """At fixed charges: this rank's virial with the points at rest, and the slopes by these."""
        waves, at_points = self._waves, self._at_points
        x, y, z = 1j * waves.vectors.T * self._kernel * spectrum.coefficients
        by_point = charges * np.vstack([at_points.values(x, y), at_points.values(z, 0 * z)[0]])
        squares = abs(spectrum.coefficients) ** 2 / self._ranks.size
        virial = waves.virial(self._kernel * squares)
        virial += 2 * waves.vectors.T * (self._fading * squares) @ waves.vectors
        return virial - at_points.points @ by_point.T, by_point
