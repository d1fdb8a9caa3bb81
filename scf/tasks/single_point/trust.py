"""Whether a result can be trusted, and the remedies for the errors that it estimates of itself."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from scf.result import Result
from scf.settings import REMEDIES, Settings
from scf.solver import properties
from scf.tasks.single_point.recorder import Recorder

log = logging.getLogger(__name__)

_CRYSTAL_ALLOWANCE = 50  # on the exchange grid's error, as all its grids are less accurate


def remedies(recorder: Recorder) -> dict[str, Any]:
    """The settings that replace defaults which have proved too coarse."""
    result, changes = recorder.result, dict[str, Any]()
    settings, defaults = result.settings, Settings()
    if not (result.converged or recorder.ran_away):
        return changes
    if settings.is_unfitted and _has_poor_fit(result):
        log.info("This density is too compact for plane waves alone. Going on with --aux normal.")
        changes |= {"aux": defaults.aux, "grid": max(settings.grid, defaults.grid)}
    if settings.aux == defaults.aux and (recorder.ran_away or _has_poor_fit(result)):
        log.info("The fit is too coarse for this density. Going on with --aux fine.")
        changes["aux"] = REMEDIES["aux"]
    if result.converged and _has_poor_exchange(result):
        if result.cell is None:
            log.info("The grid is too coarse for this exchange. Going on with --exchange analytic.")
            changes["exchange"] = REMEDIES["exchange"]
        elif settings.grid == defaults.grid:
            log.info("The grid is too coarse for this exchange. Going on with the next level.")
            changes["grid"] = settings.grid + 1
    return changes


def failure_of(recorder: Recorder) -> str | None:
    """Why the result cannot be trusted, if it cannot."""
    result = recorder.result
    if recorder.ran_away:
        return (
            "the fit ran away even with the strongest damping, so the auxiliary set cannot "
            f"describe this density; {_advice(result.settings)}"
        )
    if not result.fit_error < result.settings.thresholds.fit_failure * result.mol.natm:
        return (
            "the auxiliary set cannot describe this density (the energy is off by at least "
            f"{result.fit_error:.1e} hartree); {_advice(result.settings)}"
        )
    if not result.converged:
        last = result.history[-1]
        return (
            f"no convergence in {last.cycle} cycles (residual {last.residual:.1e}); "
            "try --max-cycles, --level-shift or --smearing"
        )
    return None


def warn_of(result: Result) -> None:
    """Log what the options that were given, or the method itself, leave in doubt."""
    if result.stable is False:
        log.warning("This state is unstable, but the way down has led to no lower one.")
    if _has_poor_fit(result):
        advice = _advice(result.settings)
        log.warning(
            "The fit lowers the energy by about %.1e hartree; %s.", result.fit_error, advice
        )
    if _has_poor_exchange(result):
        log.warning(
            "The grid of exact exchange may be off by about %.0e hartree; raise --grid.",
            result.exchange_error,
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
        log.warning(
            "An empty orbital lies below an occupied one. Fractional occupations (--smearing) "
            "would be lower than any state with whole ones."
        )


def _has_poor_fit(result: Result) -> bool:
    limits = result.settings.thresholds
    limit = limits.waves_warning if result.settings.is_unfitted else limits.fit_warning
    return result.fit_error > limit * max(result.mol.natm, 3)


def _has_poor_exchange(result: Result) -> bool:
    atoms = result.mol.natm
    share = max(atoms, 10) if result.cell is None else _CRYSTAL_ALLOWANCE * atoms
    return (result.exchange_error or 0.0) > share * result.settings.thresholds.exchange_warning


def _advice(settings: Settings) -> str:
    better = {"normal": "use --aux fine", "fine": "try a less diffuse basis"}
    return better.get(str(settings.aux).lower(), "use --aux normal or --aux fine")
