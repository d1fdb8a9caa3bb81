"""Whether a stationary state is a minimum.

Iterations keep any symmetry that their start has, and so can end on a saddle. There the curvature
of the energy by some real rotation of the orbitals, an eigenvalue of A + B, is negative.

An electron and its hole attract each other by exact exchange and, if a spin turns, by the
functional's kernel on each atom. With both between Löwdin's populations, as in Grimme's simplified
Tamm-Dancoff method (J. Chem. Phys. 138, 244104, 2013), that costs nothing. The attraction is taken
too strong, so a positive estimate spares an ordinary molecule the real test.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erf

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.response.casida import Casida
from scf.response.equations import FREE, lowest_curvature
from scf.response.pairs import OrbitalPairs
from scf.solver.descent import rotated
from scf.solver.loop import State
from scf.solver.orbitals import Orbitals

log = logging.getLogger(__name__)

_PUSH = 0.6  # the norm of the rotation that leaves a saddle
_MOST_CYCLES = 50
_REAL_GAIN = 1e-6  # hartree

_WINDOW = 12  # orbitals on each side of the gap
_ON_SITE = 0.3  # hartree
_WIDTH = 1.8  # bohr, of the cloud on an atom
_MARGIN = 0.01  # hartree


class Verdict(NamedTuple):
    """What the tests of a converged state have found.

    Attributes:
        curvature: the lowest one. It is infinite if an estimate has made the test needless.
        unequal_spins: a density matrix on the way down from a closed shell, to go on from.
    """

    curvature: float = math.inf
    unequal_spins: Floats | None = None

    @property
    def is_minimum(self) -> bool:
        """Whether no rotation leads down."""
        return self.curvature > -FREE


class Saddles:
    """Tests converged states, for as long as that leads to lower ones.

    Args:
        wanted: whether to test at all.
        unequal_spins: whether a closed shell's spins may part.
        thorough: whether to test even a closed shell that the estimate clears.
    """

    def __init__(self, wanted: bool, unequal_spins: bool = False, thorough: bool = False) -> None:
        self._wanted, self._unequal_spins, self._thorough = wanted, unequal_spins, thorough
        self._last: State | None = None
        self.verdict: Verdict | None = None

    def next_start(self, model: KohnSham, state: State) -> Orbitals | None:
        """The orbitals to go on from, or None if `state` is the result."""
        if not self._wanted:
            return None
        if self._last and state.energy > self._last.energy - _REAL_GAIN:
            self._wanted = False
            return self._last.orbitals if state.energy > self._last.energy + _REAL_GAIN else None
        is_closed, self.verdict = len(model.electrons) == 1, Verdict()
        may_part, may_skip = is_closed and self._unequal_spins, is_closed and not self._thorough
        if may_skip and estimated_curvature(model, state.canonical, may_part) > 0:
            return None
        if may_part:
            curvature, apart = _lowest_mode(model, state, triplet=True)
            self.verdict = Verdict(
                curvature, state.space.density_of(apart.factor) if apart else None
            )
            if may_skip and not apart:  # equal turns of both spins pay the Coulomb energy too
                return None
        self._last, (curvature, turned) = state, _lowest_mode(model, state)
        self.verdict = self.verdict._replace(curvature=min(curvature, self.verdict.curvature))
        if turned:
            log.info("This state is a saddle point. Going on downhill.")
        return turned


def _lowest_mode(
    model: KohnSham, state: State, triplet: bool = False
) -> tuple[float, Orbitals | None]:
    """The lowest curvature and, unless `state` is a minimum, the orbitals rotated off the saddle.

    With `triplet`, the two spins of a closed shell turn oppositely, and come back apart.
    """
    orbitals = state.canonical
    levels = orbitals.energies, orbitals.occupations
    pairs = OrbitalPairs(model.system.space.coefficients(orbitals.vectors), *levels)
    if not pairs.size:
        return math.inf, None
    *_, last = lowest_curvature(Casida(model, state.density, pairs, triplet), _MOST_CYCLES)
    assert last.solutions
    (curvature,), (mode,), (converged,) = last.solutions
    if curvature > -FREE:
        if not converged:
            log.warning("The stability test has not converged, and may have missed a way down.")
        return float(curvature), None
    half = OrbitalPairs(orbitals.vectors, *levels).transition_densities(mode)[0]
    if triplet:
        half, twice = np.concatenate([half, -half]), [0, 0]
        arrays = {name: array[twice] for name, array in vars(replace(orbitals)).items()}
        orbitals = Orbitals(**arrays | {"occupations": arrays["occupations"] / 2})
    generator = half.mT - half
    return float(curvature), rotated(orbitals, _PUSH / np.linalg.norm(generator) * generator)


def estimated_curvature(model: KohnSham, orbitals: Orbitals, turns_spin: bool) -> float:
    """For canonical orbitals of a closed shell, or for an open one's turn from β to α."""
    system, (whole, attenuated, omega) = model.system, model.exchange
    counts = np.sum(orbitals.occupations > 1 / len(model.electrons), axis=1)
    holes, particles = (
        (-1, slice(max(counts[-1] - _WINDOW, 0), counts[-1])),
        (0, slice(counts[0], counts[0] + _WINDOW)),
    )
    gaps = orbitals.energies[particles] - orbitals.energies[holes][:, None]
    if not gaps.size:
        return np.inf

    def on_atoms(channel: int, window: slice) -> Floats:
        """The overlap of each two orbitals within each atom."""
        columns = system.space.lowdin(orbitals.vectors[channel][:, window])
        return np.array([columns[rows].T @ columns[rows] for rows in system.basis.slices])

    distances = cdist(system.basis.centres, system.basis.centres) + 1e-6
    attraction = whole * erf(distances / _WIDTH) / distances
    if attenuated:
        attraction += attenuated * erf(distances / np.hypot(_WIDTH, 1 / omega)) / distances
    attraction += _ON_SITE * turns_spin * np.eye(len(distances))
    coupling = np.einsum(
        "Aij,AB,Bab->iajb", on_atoms(*holes), attraction, on_atoms(*particles), optimize=True
    )
    matrix = np.diag(gaps.ravel()) - coupling.reshape(gaps.size, -1)
    return float(np.linalg.eigvalsh(matrix)[0]) - _MARGIN
