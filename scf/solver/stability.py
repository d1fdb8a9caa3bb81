"""Whether a stationary state is a minimum.

Iterations keep any symmetry that their start has, and so can end on a saddle. There the curvature
of the energy by some real rotation of the orbitals, an eigenvalue of A + B, is negative.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from scf.model import KohnSham
from scf.response.casida import Casida
from scf.response.equations import FREE, lowest_curvature
from scf.response.pairs import OrbitalPairs
from scf.solver.loop import State
from scf.solver.orbitals import Orbitals
from scf.solver.rotations import rotated

log = logging.getLogger(__name__)

_PUSH = 0.6  # the norm of the rotation that leaves a saddle
_MOST_CYCLES = 50


def unstable_rotation(model: KohnSham, state: State, triplet: bool = False) -> Orbitals | None:
    """The orbitals rotated off the saddle, or None if `state` is a minimum.

    With `triplet`, the two spins of a closed shell turn oppositely, and come back apart.
    """
    orbitals = state.canonical
    levels = orbitals.energies, orbitals.occupations
    pairs = OrbitalPairs(model.system.space.coefficients(orbitals.vectors), *levels)
    if not pairs.size:
        return None
    *_, last = lowest_curvature(Casida(model, state.density, pairs, triplet), _MOST_CYCLES)
    assert last.solutions
    (curvature,), (mode,), (converged,) = last.solutions
    if curvature > -FREE:
        if not converged:
            log.warning("The stability test has not converged, and may have missed a way down.")
        return None
    half = OrbitalPairs(orbitals.vectors, *levels).transition_densities(mode)[0]
    if triplet:
        half, twice = np.concatenate([half, -half]), [0, 0]
        arrays = {name: array[twice] for name, array in vars(replace(orbitals)).items()}
        orbitals = Orbitals(**arrays | {"occupations": arrays["occupations"] / 2})
    generator = half.mT - half
    return rotated(orbitals, _PUSH / np.linalg.norm(generator) * generator)
