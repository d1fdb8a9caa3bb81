"""Normal modes and their infrared intensities, from a Hessian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import constants

from integrals.arrays import Floats
from scf.analysis.symmetry import free_motions

_DALTON = constants.atomic_mass / constants.m_e
WAVENUMBERS_PER_HARTREE = constants.value("hartree-inverse meter relationship") / 100

# N_A e² / (12 ε0 c² Da), in km/mol
_INTENSITY = constants.N_A * constants.e**2 / (12e3 * constants.epsilon_0 * constants.c**2)
_INTENSITY /= constants.atomic_mass

NOISE = 20.0
"""In cm⁻¹. Grids and unfinished optimisations feign imaginary frequencies up to about this."""


class Modes(NamedTuple):
    """The vibrations in ascending order, without translations and rotations."""

    frequencies: Floats  # cm⁻¹, negative if imaginary
    displacements: Floats  # [mode, atom, axis], of unit length
    intensities: Floats  # km/mol


def normal_modes(
    coordinates: Floats,
    masses: Floats,
    hessian: Floats,
    slopes: Floats,
    frozen: Floats | None = None,
) -> Modes:
    """`hessian` is [atom, atom, axis, axis], and `slopes` of the dipole [atom, axis, component]."""
    shapes, size = free_motions(coordinates, frozen, masses), 3 * len(masses)
    matrix = hessian.transpose(0, 2, 1, 3).reshape(size, size)
    curvatures, mixtures = np.linalg.eigh(shapes.T @ matrix @ shapes)
    modes = (shapes @ mixtures).T
    return Modes(
        np.sign(curvatures) * np.sqrt(abs(curvatures) / _DALTON) * WAVENUMBERS_PER_HARTREE,
        (modes / np.linalg.norm(modes, axis=1, keepdims=True)).reshape(-1, len(masses), 3),
        _INTENSITY * np.sum((modes @ slopes.reshape(size, 3)) ** 2, axis=1),
    )
