"""From the iterations to a result, and the verdict on whether it can be trusted."""

from __future__ import annotations

import dataclasses
import logging

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.solver.loop import State

log = logging.getLogger(__name__)

# Estimated errors of the fit, in hartree per atom.
_DOUBTFUL_FIT = 5e-6
_COLLAPSED_FIT = 1e-3

_INVERSION = 1e-3  # hartree: less than this is degeneracy


class Recorder:
    """Keeps the history and the latest state."""

    def __init__(self, model: KohnSham, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._history: list[Iteration] = []

    def add(self, state: State) -> Iteration:
        """Take note of an iteration."""
        self._state = state
        self._coefficients = self._model.system.recentred.coefficients(state.density.sum(axis=0))
        seconds = self._model.system.stage.summary()["total"]
        step = Iteration(len(self._history) + 1, state.energy, state.residual, state.fine, seconds)
        self._history.append(step)
        return step

    def unfinished(self) -> Result:
        """The latest state, marked as not converged."""
        model, state = self._model, self._state
        system, orbitals = model.system, state.orbitals.canonical(state.fock)
        return Result(
            energy=self._history[-1].energy,
            converged=False,
            energies=state.energies,
            dipole=properties.dipole(system.mol, state.density),
            spin_squared=properties.spin_squared(system.mol, state.density),
            forces=None,
            density_matrix=_as_in_pyscf(state.density),
            mo_energy=_as_in_pyscf(orbitals.energies),
            mo_coeff=_as_in_pyscf(model.space.coefficients(orbitals.vectors)),
            mo_occ=_as_in_pyscf(orbitals.occupations),
            mol=system.mol,
            settings=self._settings,
            auxiliary=system.fit.auxiliary,
            fit_coefficients=self._coefficients,
            fit_residual=np.nan,
            fit_error=np.nan,
            exchange_builds=model.exchange.builds,
            history=tuple(self._history),
            timings=system.stage.summary(),
            lessons=model.lessons(),
        )

    def finish(self) -> tuple[Result, str | None]:
        """The final result, and why it cannot be trusted, if it cannot."""
        model, state = self._model, self._state
        with model.system.stage("fit error"):
            residual, error = model.watch.quality()
        result = dataclasses.replace(self.unfinished(), fit_residual=residual, fit_error=error)
        if failure := _failure(result, state.converged, model.watch.lost):
            return result, failure
        _warn_of_doubts(result)
        if self._settings.forces:
            forces = model.forces(state.density, state.fock)
            on_charges = model.surroundings.charge_forces
            result = dataclasses.replace(result, forces=forces, point_charge_forces=on_charges)
        timings = model.system.stage.summary()
        return dataclasses.replace(result, converged=True, timings=timings), None


def _as_in_pyscf(by_spin: Floats) -> Floats:
    return by_spin[0] if len(by_spin) == 1 else by_spin


def _failure(result: Result, self_consistent: bool, ran_away: bool) -> str | None:
    if ran_away:
        return (
            "the fit ran away even with the strongest damping, so the auxiliary set cannot "
            f"describe this density; {_advice(result.settings)}"
        )
    if not result.fit_error < _COLLAPSED_FIT * result.mol.natm:
        return (
            "the auxiliary set cannot describe this density (the energy is off by at least "
            f"{result.fit_error:.1e} hartree); {_advice(result.settings)}"
        )
    if not self_consistent:
        last = result.history[-1]
        return (
            f"no convergence in {last.cycle} cycles (residual {last.residual:.1e}); "
            "try --max-cycles, --level-shift or --smearing"
        )
    return None


def _warn_of_doubts(result: Result) -> None:
    if result.fit_error > _DOUBTFUL_FIT * max(result.mol.natm, 3):
        advice = _advice(result.settings)
        log.warning(
            "The fit lowers the energy by about %.1e hartree; %s.", result.fit_error, advice
        )
    levels, filled = np.atleast_2d(result.mo_energy, properties.filled(result.mo_occ))
    highest = levels.max(axis=1, where=filled, initial=-np.inf)
    if (highest > levels.min(axis=1, where=~filled, initial=np.inf) + _INVERSION).any():
        log.warning("An empty orbital lies below an occupied one, so a lower state may exist.")


def _advice(settings: Settings) -> str:
    better = {"normal": "use --aux fine", "fine": "try a less diffuse basis"}
    return better.get(str(settings.aux).lower(), "use --aux normal or --aux fine")
