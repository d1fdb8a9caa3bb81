"""From the iterations to a result."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from integrals.arrays import Floats, adjoint
from integrals.machinery.dense import add_adjoint
from integrals.periodic.two_centre import gradient_of
from integrals.shg.operators import OVERLAP
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import has_free_spin, with_spin
from scf.model import KohnSham
from scf.model.assembly import SEMI_LOCAL, forces_on_charges
from scf.model.hybrid import EXCHANGE, exchange_error
from scf.response.equations import FREE
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.solver.anchors import Cycle
from scf.solver.loop import State
from scf.solver.warm_start import WarmStart
from scf.solver.zone import BlochHamiltonian, dispersing_axes
from scf.tasks.checkpoints import Checkpoints
from scf.tasks.single_point.plan import Plan
from scf.terms.hartree.pair_fit import pair_fit
from scf.terms.hartree.recentred import SHIFT

_SETS = "none", "normal", "fine"  # between which a task or a remedy may have chosen
_USUAL_FIT_ERROR = 2e-7  # hartree per atom; below it a rough estimate will do
_STEEPEST = 0.15  # hartree/bohr: how fast two states can approach each other as an atom moves
_LONGEST_LEEWAY = 0.5  # bohr


class Recorder:
    """Keeps the history and the latest cycle, and passes each on to the file and the callback.

    Attributes:
        keeps_start, may_change: those of the first plan.
        ran_away: the fit ran away even with the strongest damping.
        vouched: the warm start that has spared this state its tests, if one has.
        ladder: the energy of each multiplicity, if several were tried.
    """

    model: KohnSham
    cycle: Cycle

    def __init__(
        self,
        first: Plan,
        provenance: dict[str, Any],
        checkpoints: Checkpoints,
        callback: Callable[[Iteration], None] | None,
    ) -> None:
        self._provenance = provenance
        self._checkpoints, self._callback = checkpoints, callback
        self.history: list[Iteration] = []
        self.ladder: dict[int, float] = {}
        self.keeps_start = first.keeps_start()
        self.may_change, self._exchange_builds = first.may_change, 0

    def release(self) -> None:
        """Let go of the last attempt, before another model is built."""
        self._checkpoints.withdraw()
        for name in "model", "cycle", "result":
            vars(self).pop(name, None)

    def begin(self, model: KohnSham, plan: Plan, vouched: WarmStart | None) -> None:
        """The cycles that follow are of this model."""
        self.model, self.plan, self.vouched, self.ran_away = model, plan, vouched, False
        self._exchange_builds += plan.settings.exchange == "local"

    def add(self, cycle: Cycle) -> None:
        """Take note of an iteration. All ranks call it."""
        model, self.cycle, state = self.model, cycle, cycle.state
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
        system, settings = self.model.system, self.plan.settings
        mol = with_spin(self.plan.mol, self.plan.mol.spin, is_free=False)
        orbitals, spins, kpoints = state.canonical, len(state.density), system.space.kpoints
        channels, of_crystal = [spins], dict[str, Any]()
        if system.supercell.is_periodic:
            channels.append(len(kpoints.weights))
            of_crystal = {"kpoint_fractions": kpoints.fractions, "kpoint_weights": kpoints.weights}
            of_crystal["cells"] = system.supercell.mesh
        coefficients = system.space.coefficients(orbitals.vectors)
        return Result(
            energy=state.energy,
            converged=False,
            energies=state.energies,
            dipole=properties.dipole(mol, state.density),
            spin_squared=properties.spin_squared(mol, state.density),
            forces=None,
            density_matrix=_as_in_pyscf(state.density),
            mo_energy=_as_in_pyscf(orbitals.energies.reshape(*channels, -1)),
            mo_coeff=_as_in_pyscf(coefficients.reshape(*channels, *coefficients.shape[-2:])),
            mo_occ=_as_in_pyscf(orbitals.occupations.reshape(*channels, -1)),
            mol=mol,
            settings=settings,
            auxiliary=system.fit.auxiliary,
            fit_coefficients=self._pair_fit,
            fit_residual=np.nan,
            fit_error=np.nan,
            exchange_builds=self._exchange_builds,
            history=tuple(self.history),
            timings=system.stage.summary(),
            provenance=self._provenance | ({"aux": settings.aux} if settings.aux in _SETS else {}),
            **of_crystal,
        )

    @cached_property
    def result(self) -> Result:
        """The last state, with the estimates of its errors. All ranks ask for it."""
        with self.model.system.stage("fit error"):
            last = self.as_result(self.cycle.state)
            return dataclasses.replace(last, converged=self.cycle.converged, **self._errors())

    def finish(self) -> Result:
        """A `result` that is trusted, with all that was asked of it. All ranks call it."""
        model, cycle, settings = self.model, self.cycle, self.plan.settings
        system, result, found = model.system, self.result, dict[str, Any]()
        if settings.stability and cycle.verdict:
            found["stable"] = cycle.verdict.is_minimum
        if settings.forces or settings.stress:
            with system.stage("forces"):
                found |= self._derivatives()
        if model.accelerator.enabled:
            method, centres = identity_of(model, settings), system.basis.centres
            tested = (
                (self.vouched.tested_at, self.vouched.leeway)
                if self.vouched
                else (centres, self._leeway())
            )
            shift = model.accelerator.latest(SHIFT)
            found["warm_start"] = WarmStart(
                method,
                centres,
                cycle.offsets,
                shift,
                cycle.rates,
                *tested,
                has_free_spin(model.mol),
                *self._estimates,
            )
        if system.supercell.size > 1 and system.sampling.has_bonds_along(
            dispersing_axes(model.mol, settings.kpoints)
        ):
            found["hamiltonian"] = BlochHamiltonian(system, cycle.state.matrix)
        found |= {"spin_ladder": self.ladder, "state": self._in_words()}
        return dataclasses.replace(result, **found, timings=system.stage.summary())

    def _leeway(self) -> float:
        """Zero after a test that cost nothing, which is then made at every geometry."""
        if self.keeps_start:
            return _LONGEST_LEEWAY
        others = [energy - min(self.ladder.values()) for energy in sorted(self.ladder.values())[1:]]
        margin = min([*others, self.cycle.verdict.curvature if self.cycle.verdict else math.inf])
        return min(max(margin, FREE) / _STEEPEST, _LONGEST_LEEWAY) if margin < math.inf else 0.0

    def _in_words(self) -> str:
        """Which state was taken, and why."""
        plan, result, crystal = self.plan, self.result, crystal_of(self.plan.mol)
        is_closed, reason = len(plan.electrons) == 1, plan.reason
        if crystal and not crystal.fixed_spin:
            state = "not magnetic" if is_closed else "magnetic"
            is_metal = bool(plan.settings.smearing)
            unmoved = "by Stoner's criterion" if is_metal else "its bands are full or empty"
            reason = reason or (unmoved if is_closed else "from the given moments")
        else:
            is_broken = not is_closed and result.multiplicity == 1 and result.spin_squared > 1e-3
            state = (
                "a broken-symmetry singlet" if is_broken else f"multiplicity {result.multiplicity}"
            )
            state = "a closed shell" if is_closed else state
            if self.ladder:
                reason = "the lowest of the multiplicities " + ", ".join(map(str, self.ladder))
            elif not has_free_spin(plan.mol):
                reason = reason or (
                    "as at the start" if isinstance(plan.start, Result) else "as stated"
                )
            elif self.vouched or self.keeps_start:
                reason = "as at the start"
            elif is_closed and "spins apart" not in self.may_change:
                reason = "Hartree-Fock stays so without --stability"
            else:
                reason = reason or "no other spin comes near"
        return f"{state}: {'as --restricted asks' if plan.settings.restricted else reason}"

    def _derivatives(self) -> dict[str, Any]:
        """The stress comes with the forces, and they with it."""
        model, state, count = self.model, self.cycle.state, self.model.mol.natm
        gradient = _gradient(model, state, bool(self.plan.settings.smearing))
        return {
            "forces": -gradient[:count],
            "stress": gradient[count:] / model.system.supercell.lattice.volume
            if self.plan.settings.stress
            else None,
            "point_charge_forces": forces_on_charges(
                model.terms, model.approximated, state.density
            ),
        }

    def _errors(self) -> dict[str, Any]:
        """Those of the fit are measured at the last anchor, where it has been re-centred."""
        model, cycle, system = self.model, self.cycle, self.model.system
        anchor = cycle.offsets[SEMI_LOCAL].anchor if cycle.converged else cycle.state.density
        hartree, small = system.fine_hartree, _USUAL_FIT_ERROR * system.mol.natm
        fitted = hartree.fitted(anchor, model.accelerator)
        warm, centres = getattr(self.plan.start, "warm_start", None), system.basis.centres
        if warm and warm.has_estimates_for(identity_of(model, self.plan.settings), centres):
            self._estimates = warm.estimated_at, warm.fit_errors
        else:
            residual = system.fit_residual(anchor, model.accelerator)
            error = hartree.error(anchor, model.accelerator, small)
            self._estimates = centres, {"fit_residual": residual, "fit_error": error}
        return {
            "fit_coefficients": self._pair_fit + getattr(fitted, "shift", 0.0),
            **self._estimates[1],
            "exchange_error": exchange_error(model, cycle.state.density),
        }


def identity_of(model: KohnSham, settings: Settings) -> tuple[Any, ...]:
    """What must stay the same for a warm start to apply."""
    names = "xc", "omega", "grid", "exchange", "solvent", "solvent_model", "thresholds", "kpoints"
    functions = model.system.basis.atoms, model.system.fit.auxiliary.atoms
    return (
        *functions,
        len(model.electrons),
        model.mol.nelec,
        model.system.supercell.mesh,
        *(getattr(settings, name) for name in names),
    )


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
