"""From the iterations to a result, and the verdict on whether it can be trusted."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from integrals.arrays import Floats, adjoint
from integrals.machinery.dense import add_adjoint
from integrals.periodic.two_centre import gradient_of
from integrals.shg.operators import OVERLAP
from scf.model import KohnSham
from scf.model.assembly import SEMI_LOCAL
from scf.model.hybrid import EXCHANGE, exchange_error
from scf.model.surroundings import forces_on_charges
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.solver.anchors import Cycle
from scf.solver.loop import State
from scf.solver.warm_start import WarmStart
from scf.tasks.single_point.checkpoints import Checkpoints
from scf.terms.hartree.pair_fit import pair_fit
from scf.terms.hartree.recentred import SHIFT

log = logging.getLogger(__name__)

_USUAL_FIT_ERROR = 2e-7  # hartree per atom; below it a rough estimate will do
_CRYSTAL_ALLOWANCE = 50  # on the exchange grid's error, as all its grids are less accurate


class Recorder:
    """Keeps the history and the latest cycle, and passes each on to the file and the callback.

    Attributes:
        ran_away: the fit ran away even with the strongest damping.
    """

    def __init__(
        self,
        provenance: dict[str, Any],
        checkpoints: Checkpoints,
        callback: Callable[[Iteration], None] | None,
    ) -> None:
        self._provenance = provenance
        self._checkpoints, self._callback = checkpoints, callback
        self.history: list[Iteration] = []
        self.ran_away, self._exchange_builds = False, 0

    def begin(self, model: KohnSham, settings: Settings) -> None:
        """The cycles that follow are of this model."""
        self.model, self.settings = model, settings
        self._exchange_builds += settings.exchange == "local"

    def add(self, cycle: Cycle) -> None:
        """Take note of an iteration. All ranks call it."""
        model, self._cycle, state = self.model, cycle, cycle.state
        self._pair_fit = pair_fit(model.system.fit, state.density, model.accelerator)
        self._exchange_builds += EXCHANGE in cycle.rebuilt
        count, seconds = len(self.history) + 1, model.system.stage.summary()["total"]
        self.history.append(
            Iteration(count, state.energy, state.residual, bool(cycle.rebuilt), seconds)
        )
        self._checkpoints.offer(lambda: self.as_result(state))
        if self._callback:
            self._callback(self.history[-1])

    def as_result(self, state: State) -> Result:
        """A state, marked as not converged. One rank alone may ask for it."""
        system = self.model.system
        orbitals, shift = state.canonical, self.model.accelerator.latest(SHIFT)
        spins, kpoints = len(state.density), system.space.kpoints
        is_crystal = system.supercell.is_periodic
        channels = (spins, *[len(kpoints.weights)] * is_crystal)
        coefficients = system.space.coefficients(orbitals.vectors)
        return Result(
            energy=state.energy,
            converged=False,
            energies=state.energies,
            dipole=properties.dipole(system.mol, state.density),
            spin_squared=properties.spin_squared(system.mol, state.density),
            forces=None,
            density_matrix=_as_in_pyscf(state.density),
            mo_energy=_as_in_pyscf(orbitals.energies.reshape(*channels, -1)),
            mo_coeff=_as_in_pyscf(coefficients.reshape(*channels, *coefficients.shape[-2:])),
            mo_occ=_as_in_pyscf(orbitals.occupations.reshape(*channels, -1)),
            mol=system.mol,
            settings=self.settings,
            auxiliary=system.fit.auxiliary,
            fit_coefficients=self._pair_fit + (shift.coefficients if shift else 0.0),
            fit_residual=np.nan,
            fit_error=np.nan,
            exchange_builds=self._exchange_builds,
            history=tuple(self.history),
            timings=system.stage.summary(),
            provenance=self._provenance,
            kpoint_fractions=kpoints.fractions if is_crystal else None,
            kpoint_weights=kpoints.weights if is_crystal else None,
        )

    def finish(self) -> tuple[Result, str | None]:
        """The final result, and why it cannot be trusted, if it cannot. All ranks call it."""
        model, cycle, state = self.model, self._cycle, self._cycle.state
        with model.system.stage("fit error"):
            result = dataclasses.replace(self.as_result(state), **self._errors())
        if failure := _failure(result, cycle.converged, self.ran_away):
            return result, failure
        _warn(result := dataclasses.replace(result, stable=cycle.stable))
        if self.settings.forces or self.settings.stress:
            with model.system.stage("forces"):
                result = dataclasses.replace(result, **self._derivatives())
        if model.accelerator.enabled:
            method, centres = identity_of(model, self.settings), model.system.basis.centres
            shift = model.accelerator.latest(SHIFT)
            warm = WarmStart(method, centres, cycle.offsets, shift, cycle.rates)
            result = dataclasses.replace(result, lessons=warm)
        timings = model.system.stage.summary()
        return dataclasses.replace(result, converged=True, timings=timings), None

    def _derivatives(self) -> dict[str, Any]:
        """The stress comes with the forces, and they with it."""
        model, state, count = self.model, self._cycle.state, self.model.mol.natm
        gradient = _gradient(model, state, bool(self.settings.smearing))
        return {
            "forces": -gradient[:count],
            "stress": gradient[count:] / model.system.supercell.lattice.volume
            if self.settings.stress
            else None,
            "point_charge_forces": forces_on_charges(
                model.terms, model.approximated, state.density
            ),
        }

    def _errors(self) -> dict[str, Any]:
        """Those of the fit are measured at the last anchor, where it has been re-centred."""
        model, cycle, system = self.model, self._cycle, self.model.system
        anchor = cycle.offsets[SEMI_LOCAL].anchor if cycle.converged else cycle.state.density
        hartree, small = system.fine_hartree, _USUAL_FIT_ERROR * system.mol.natm
        fitted = hartree.fitted(anchor, model.accelerator)
        return {
            "fit_coefficients": self._pair_fit + getattr(fitted, "shift", 0.0),
            "fit_residual": system.pair_fit_hartree.absolute_residual(anchor, fitted.coefficients),
            "fit_error": hartree.error(anchor, model.accelerator, small),
            "exchange_error": exchange_error(model, cycle.state.density),
        }


def identity_of(model: KohnSham, settings: Settings) -> tuple[Any, ...]:
    """What must stay the same for a warm start to apply."""
    names = "xc", "omega", "grid", "exchange", "solvent", "solvent_model", "thresholds", "kpoints"
    functions = model.system.basis.atoms, model.system.fit.auxiliary.atoms
    return *functions, len(model.electrons), *(getattr(settings, name) for name in names)


def _gradient(model: KohnSham, state: State, is_smeared: bool) -> Floats:
    """That of the energy at its minimum, with the orbitals kept orthonormal."""
    system, space, orbitals = model.system, state.space, state.orbitals
    # Σ n ε |ψ><ψ|. DFD keeps the residual out of it, but holds for whole occupations alone.
    occupied = space.coefficients(orbitals.factor)
    images = space.images(state.matrix, occupied)
    images = images if is_smeared else orbitals.filled @ (adjoint(orbitals.filled) @ images)
    product = occupied @ adjoint(space.coefficients(images))
    weights = space.kpoints.from_k(add_adjoint(product, 0.5)).sum(axis=0)
    pulay = gradient_of(system.supercell, OVERLAP, system.basis, system.basis, weights)
    return model.gradient(state.density) - system.symmetric(pulay)


def _as_in_pyscf(by_spin: Floats) -> Floats:
    return by_spin[0] if len(by_spin) == 1 else by_spin


def _failure(result: Result, self_consistent: bool, ran_away: bool) -> str | None:
    if ran_away:
        return (
            "the fit ran away even with the strongest damping, so the auxiliary set cannot "
            f"describe this density; {_advice(result.settings)}"
        )
    if not result.fit_error < result.settings.thresholds.fit_failure * result.mol.natm:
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


def _warn(result: Result) -> None:
    limits, atoms = result.settings.thresholds, result.mol.natm
    if result.stable is False:
        log.warning("This state is unstable, but the way down has led to no lower one.")
    if result.fit_error > limits.fit_warning * max(atoms, 3):
        advice = _advice(result.settings)
        log.warning(
            "The fit lowers the energy by about %.1e hartree; %s.", result.fit_error, advice
        )
    allowed, remedy = limits.exchange_warning * max(atoms, 10), "use --exchange analytic"
    if result.cell is not None:
        allowed, remedy = _CRYSTAL_ALLOWANCE * limits.exchange_warning * atoms, "raise --grid"
    if (error := result.exchange_error or 0.0) > allowed:
        log.warning(
            "The grid of exact exchange may be off by about %.0e hartree; %s.", error, remedy
        )
    if result.cell is not None:  # its levels have no vacuum to be measured from
        return
    if (result.homo or 0.0) > 0:
        log.warning(
            "The highest occupied orbital is unbound, at %+.3f hartree. Only the basis holds its "
            "electron, so the result depends on how diffuse that is.",
            result.homo,
        )
    by_spin = map(properties.gap, *np.atleast_2d(result.mo_energy, result.filled))
    if min(by_spin) < -properties.INVERSION:
        log.warning("An empty orbital lies below an occupied one, so a lower state may exist.")


def _advice(settings: Settings) -> str:
    better = {"normal": "use --aux fine", "fine": "try a less diffuse basis"}
    return better.get(str(settings.aux).lower(), "use --aux normal or --aux fine")
