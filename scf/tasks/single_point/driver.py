"""One calculation from end to end: plan, build the model, iterate, record."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE, Ranks
from scf.errors import ConvergenceError
from scf.inputs.cell import moved
from scf.inputs.provenance import differences
from scf.model import KohnSham, System
from scf.resources import thread_limits
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver.guess import electrons_in
from scf.tasks.job import Job
from scf.tasks.single_point.attempts import converge
from scf.tasks.single_point.bare_nuclei import bare_nuclei
from scf.tasks.single_point.ladder import lowest_multiplicity
from scf.tasks.single_point.plan import Models, Plan, first_plan, stated_electrons
from scf.tasks.single_point.polarizability import with_polarizability
from scf.tasks.single_point.recorder import Recorder
from scf.tasks.single_point.trust import failure_of, warn_of
from scf.terms.accelerator import OFF

log = logging.getLogger(__name__)


def run(
    molecule: Any,
    *,
    restart: Any = None,
    callback: Callable[[Iteration], None] | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Run Kohn-Sham DFT with local RI.

    Args:
        molecule: the path of a file of atoms, ASE `Atoms`, or PySCF's `Mole` or `Cell`. A `Result`
            or its file brings its geometry, charge, spin and orbitals, and its method as a default.
        restart: where to start: a `Result` or its file, of any geometry and basis with the same
            atoms, or a density matrix.
        callback: is given each `Iteration` as it ends.
        comm: an mpi4py communicator, all of whose ranks make this call and share the work.
        options: the fields of `Settings`, such as `basis`, `xc`, `charge` and `forces`.

    Raises:
        InputError: the input cannot be used. This comes before the iterations.
        ConvergenceError: there is no result to trust. Its `result` is the last state.
    """
    job = Job.of(molecule, options | {"restart": restart, "callback": callback}, comm)
    return job.finished(solve(job)[0])


def solve(job: Job, states: int = 0) -> tuple[Result, KohnSham | None]:
    """The result of a job and its model. Memory is left for a search of so many excited states."""
    mol, settings, ranks, start = job.mol, job.settings, job.ranks, job.start
    model, checkpoints, failure = None, job.checkpoints, None
    if isinstance(start, Result):
        for remark in differences(start, mol, settings, job.provenance):
            (log.info if start is job.stored else log.warning)("%s", remark)

    def converged(plan: Plan) -> Recorder:
        return converge(models, plan, Recorder(plan, job.provenance, checkpoints, job.callback))

    with thread_limits(settings.threads, mol.nao), Models(ranks, states) as models:
        if mol.nelectron:
            with checkpoints.on_interrupt():
                best = lowest_multiplicity(converged(first_plan(mol, settings, start)), converged)
            failure, model = failure_of(best), replace(best.model, accelerator=OFF)
            result = replace(best.result, converged=False) if failure else best.finish()
            del best
            if not failure:
                warn_of(result)
            if not failure and settings.polarizability:
                checkpoints.write(result)
                result, failure = with_polarizability(model, result)
        else:
            system = System(mol, settings.aux, tolerance=settings.residual_tolerance, ranks=ranks)
            result = replace(bare_nuclei(system, settings), provenance=job.provenance)
    checkpoints.write(result)
    if failure:
        raise ConvergenceError(failure, result)
    return result, model


def kohn_sham(molecule: Any, **options: Any) -> KohnSham:
    """The energy that `run` minimises, as a function of the density matrix, for a loop of your own.

    The arguments are those of `run`.
    """
    job = Job.of(molecule, options)
    mol, settings = job.mol, job.settings
    return _model(Plan(mol, first_plan(mol, settings).settings, stated_electrons(mol, settings)))


def model_of(result: Result, tolerance: float, states: int, ranks: Ranks = ALONE) -> KohnSham:
    """The energy of a molecule's result, with memory for a response."""
    settings, spins = replace(result.settings, tolerance=tolerance), len(result.density_by_spin)
    return _model(Plan(result.mol, settings, electrons_in(result, spins)), ranks, states=states)


def model_without_functional(result: Result, settings: Settings, coordinates: Floats) -> KohnSham:
    """Its energy at other coordinates, in bohr, without the semi-local functional."""
    electrons = electrons_in(result, len(result.density_by_spin))
    return _model(Plan(moved(result.mol, coordinates), settings, electrons), has_functional=False)


def _model(plan: Plan, ranks: Ranks = ALONE, **options: Any) -> KohnSham:
    with Models(ranks, **options) as models:
        return models.of(plan)
