"""The step of a crystal with smearing: Anderson's mixing of Fock matrices, with screening.

A long wave of charge has a large potential, which sends far more charge back. So each residual,
the Fock matrix of a state less the one that made it, first loses what the states at the Fermi level
would screen. Anderson, J. ACM 12, 547 (1965).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from integrals.arrays import Floats, in_single
from scf.model import KohnSham
from scf.solver.loop import State
from scf.solver.mixing import Diis
from scf.solver.orbitals import Filling, Orbitals

HISTORY = 16
"""The iterations that are remembered."""

_SHARE = 0.8  # of a screened residual
_LEAST_WIDTH = 0.02  # hartree, over which states screen: a first step moves the levels so far
_SETTLED = 0.03  # below this residual those states hardly change
_PROBED = 0.05  # hartree above the Fermi level; a residual counts by its effect on states below


@dataclass
class _Step:
    """Where one iteration alone would lead: a Fock matrix less the latest, and its density."""

    lag: Floats
    waves: Floats


class ScreenedMixing:
    """Starts from a `density` matrix and its Fock `matrix`."""

    def __init__(self, model: KohnSham, fill: Filling, density: Floats, matrix: Floats) -> None:
        self._model, self._fill = model, fill
        self._fock, self._waves = model.system.space.fock(matrix), model.waves_of(density)[:-1]
        self._steps: deque[_Step] = deque(maxlen=HISTORY)
        self._diis = Diis(HISTORY)

    def first_orbitals(self) -> Orbitals:
        """Those of that Fock matrix."""
        orbitals = self._fill(self._fock.copy())
        top = orbitals.energies[orbitals.occupations >= 0.5 * orbitals.occupations.max()].max()
        is_low = orbitals.energies < top + _PROBED
        probes = orbitals.vectors * is_low[:, None] * orbitals.root_weights
        self._probes = probes[..., is_low.any(axis=0)]
        return orbitals

    def __call__(self, state: State) -> Orbitals:
        model, steps, waves = self._model, self._steps, self._model.system.long_waves
        if not steps or state.residual > _SETTLED:
            at_fermi_level = self._fill.at_fermi_level(state.orbitals, _LEAST_WIDTH)
            self._states = model.waves_of(state.space.density_of(at_fermi_level))
        bare = model.waves_of(state.density)[:-1] - self._waves
        screened = waves.screened(bare, self._states)
        answer = model.matrix_of(waves.potential(screened - bare))
        residual = state.space.fock(state.matrix + answer) - self._fock
        steps.append(_Step(in_single(_SHARE * residual), self._waves + _SHARE * screened))
        weights = self._diis.weights_with(self._error(residual, waves.potential(screened)))
        move = sum(weight * step.lag for weight, step in zip(weights, steps, strict=True))
        for step in steps:
            step.lag -= move
        self._fock += move
        self._waves = np.dot(weights, [step.waves for step in steps])
        return self._fill(self._fock.copy())

    def correct_history(self, before: State, after: State) -> None:
        """Every stored residual gains the change."""
        change = after.space.operator(after.matrix - before.matrix)
        self._diis.correct(self._error(change, 0 * self._waves))
        for step in self._steps:
            step.lag += _SHARE * change

    def _error(self, residual: Floats, potential: Floats) -> Floats:
        """The waves' own potential counts too, or it could cancel the rest of the residual."""
        weight = self._fill.electrons[0] ** 0.5
        return in_single(np.append(residual @ self._probes, weight * potential))
