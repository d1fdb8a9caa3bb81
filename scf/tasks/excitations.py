"""Excited states from end to end: the ground state, the lowest roots, and what they deserve."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from scf.analysis import transitions
from scf.errors import ConvergenceError, InputError
from scf.exports.molden import check_molden
from scf.exports.paths import numbered
from scf.exports.plots import check_plot
from scf.inputs.functionals import parse_functional
from scf.inputs.options import check_response
from scf.inputs.surroundings import solvent_of
from scf.model import KohnSham
from scf.resources import thread_limits
from scf.response.casida import Casida
from scf.response.davidson import Solutions, Step
from scf.response.equations import excitations
from scf.response.pairs import OrbitalPairs
from scf.result import Excitations, Iteration, Result
from scf.settings import Settings
from scf.tasks.job import Job
from scf.tasks.journal import Journal
from scf.tasks.single_point.driver import model_of, solve
from scf.tasks.single_point.leader import iterations_on_first
from scf.tasks.single_point.plan import stated_electrons

log = logging.getLogger(__name__)

_TOLERANCE = 1e-5  # of the SCF; the orbital energies' error is linear in it
_FREE_ROTATION = 0.01  # hartree: a grid can leave the zero of a free rotation this far below


def excite(
    molecule: Any,
    states: int = 5,
    *,
    tda: bool = False,
    triplets: bool = False,
    plot: str | PathLike[str] | None = None,
    molden: str | PathLike[str] | None = None,
    restart: Any = None,
    callback: Callable[[Iteration], None] | None = None,
    progress: Callable[[Step], None] | None = None,
    comm: Any = None,
    **options: Any,
) -> Excitations:
    """The lowest excited states of a molecule, by time-dependent DFT or Hartree-Fock.

    Args:
        molecule: what `run` takes. The states of a result are used again if it has these.
        states: how many.
        tda: use the Tamm-Dancoff approximation.
        triplets: those of a closed shell, instead of its singlets.
        plot: a picture of the absorption and CD spectra.
        molden: each state's natural transition orbitals go to this name, with its number added.
        progress: is given each `Step` of the search.
        restart, callback, comm, options: those of `run`.

    Raises:
        InputError: as for `run`.
        ConvergenceError: as for `run`. A root that has not converged has NaN in its `result`.
    """
    if not isinstance(states, Integral) or isinstance(states, bool) or states < 1:
        raise InputError(f"--states must be a whole number from 1 up, not {states!r}")
    job = Job.of(molecule, options | {"restart": restart, "callback": callback}, comm)
    job = job.changed(tolerance=job.settings.tolerance or _TOLERANCE)
    mol, settings, stored, ranks = job.mol, job.settings, job.done, job.ranks
    _check(mol, settings, states, triplets)

    if plot:
        ranks.from_first(lambda: check_plot(plot))
    if molden:
        ranks.from_first(lambda: check_molden(mol, numbered(molden, 1)))
    if isinstance(stored, Excitations) and stored.has(states, tda, triplets):
        result = stored.lowest(states)
    else:
        ground, model = _ground_state(job, states)
        with thread_limits(settings.threads, mol.nao):
            kind = states, bool(tda), bool(triplets)
            result = _excited(ground, model, *kind, job.journal, progress)
    job.checkpoints.write(result)
    if not result.converged:
        failed = ", ".join(map(str, np.flatnonzero(np.isnan(result.excitation_energies)) + 1))
        raise ConvergenceError(f"no convergence for the roots {failed}; try --max-cycles", result)
    _warn(result)
    if plot and ranks.rank == 0:
        result.write_spectrum(plot)
    for state in range(states if molden and ranks.rank == 0 else 0):
        result.write_transition_orbitals(numbered(molden or "", state + 1), state)
    return job.finished(result)


def _check(mol: Any, settings: Settings, states: int, triplets: bool) -> None:
    check_response(mol, settings, "excite", optical=True)
    electrons = stated_electrons(mol, settings)
    _check_count(states, triplets, len(electrons), sum(_pairs(mol, electrons)))


def _pairs(mol: Any, electrons: tuple[int, ...]) -> Iterator[int]:
    for count in electrons:
        occupied = count * len(electrons) // 2
        yield occupied * max(mol.nao - occupied, 0)


def _check_count(states: int, triplets: bool, spins: int, pairs: int) -> None:
    if triplets and spins == 2:
        raise InputError(
            "--triplets needs a closed shell (--restricted); other states come with <S^2>"
        )
    if states > pairs:
        raise InputError(f"this basis has {pairs} single excitations, fewer than --states {states}")


def _ground_state(job: Job, states: int) -> tuple[Result, KohnSham]:
    """The model is that of the SCF, unless a stopped run has finished that."""
    models = []

    def compute() -> Result:
        result, model = solve(job.going_on(), states)
        models.append(model)
        return result

    ground = job.on_this_machine(job.journal.once("the-ground-state", compute, job.ranks))
    with thread_limits(job.settings.threads, job.mol.nao):
        model = models.pop() if models else None
        return ground, model or model_of(
            ground, ground.settings.residual_tolerance, states, job.ranks
        )


def _excited(
    ground: Result,
    model: KohnSham,
    states: int,
    tda: bool,
    triplets: bool,
    journal: Journal,
    progress: Callable[[Step], None] | None,
) -> Excitations:
    pairs, settings = OrbitalPairs(*ground.orbitals), ground.settings
    _check_count(states, triplets, len(pairs.spins), pairs.size)
    if parse_functional(settings.xc, settings.omega).non_local:
        log.info("VV10 shapes the ground state, but is left out of the response.")
    if (solvent := solvent_of(settings)) and not triplets:
        log.info("The solvent responds with the optical permittivity %.3f.", solvent.optical)

    def search(leader: KohnSham) -> Iterator[Step]:
        casida = Casida(leader, ground.density_by_spin, pairs, triplets, optical=True)
        for step in excitations(casida, states, tda, settings.max_cycles, journal.array()):
            if step.span is not None:
                journal.set_array(step.span)
            yield step._replace(span=None)

    for step in iterations_on_first(model.system.ranks, model, search):
        if progress:
            progress(step)
    assert step.solutions
    found = _properties(ground, pairs, step.solutions, triplets)
    fields = ground.own_fields() | found
    fields["converged"] = bool(step.solutions.converged.all())
    fields["timings"] = model.system.stage.summary()
    if found["excitation_energies"][0] < -_FREE_ROTATION:
        fields["stable"] = False
    return Excitations(**fields, tda=tda, triplets=triplets)


def _properties(
    ground: Result, pairs: OrbitalPairs, roots: Solutions, triplets: bool
) -> dict[str, Any]:
    """The arrays of `Excitations`."""
    energies, mol = roots.frequencies, ground.mol
    amplitudes = np.pad(roots.amplitudes, ((0, 0), (0, 2 - roots.amplitudes.shape[1]), (0, 0)))
    spins = np.full(len(energies), 2.0 * triplets)
    if len(pairs.spins) == 2:
        change = transitions.change_of_spin_squared(mol, pairs, amplitudes[:, 0])
        spins += ground.spin_squared + change
    found = transitions.strengths(mol, pairs, energies, amplitudes * (not triplets))
    found |= {"excitation_energies": energies.copy(), "excited_spin_squared": spins}
    for array in found.values():
        array[~roots.converged] = np.nan
    return found | {"amplitudes": amplitudes}


def _warn(result: Excitations) -> None:
    if not (count := int(np.sum(result.excitation_energies < 0))):
        return
    roots = f"{count} {'negative' if result.tda else 'imaginary'} root{'s' * (count > 1)}"
    if result.stable is False:
        log.warning(
            "The ground state is unstable: it has %s. --stability looks for a lower state.", roots
        )
    else:
        log.warning("The ground state is degenerate or barely unstable: it has %s near 0.", roots)
