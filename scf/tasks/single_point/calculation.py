"""One calculation from end to end: check the input, build the model, iterate, record."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from scf.errors import ConvergenceError, InputError
from scf.inputs import build_molecule
from scf.inputs.cell import moved
from scf.inputs.functionals import parse_functional
from scf.inputs.options import check_options
from scf.inputs.provenance import differences, provenance_of
from scf.inputs.surroundings import with_surroundings
from scf.model import KohnSham, System
from scf.resources.shares import with_shares
from scf.resources.threads import thread_limits
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver.guess import check_restart, electrons_in
from scf.tasks.single_point.attempts import converge
from scf.tasks.single_point.bare_nuclei import bare_nuclei
from scf.tasks.single_point.chaining import options_of, taken_up
from scf.tasks.single_point.checkpoints import Checkpoints
from scf.tasks.single_point.ladder import lowest_multiplicity
from scf.tasks.single_point.leader import on_first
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
    molecule, options = taken_up(molecule, options | {"restart": restart})
    restart = options.pop("restart")
    return calculate(molecule, Settings.of(options), restart, callback, Ranks(comm))[0]


def calculate(
    molecule: Any,
    settings: Settings,
    restart: Any,
    callback: Callable[[Iteration], None] | None,
    ranks: Ranks,
    states: int = 0,
) -> tuple[Result, KohnSham | None]:
    """The result of `run` and its model. Memory is left for a search of so many excited states."""
    model, (mol, settings) = None, _checked(molecule, with_shares(settings, ranks))
    check_restart(restart, mol)
    earlier = restart if isinstance(restart, Result) else None
    provenance = provenance_of(molecule, mol, settings, earlier)
    if settings.basis is None and not hasattr(molecule, "_bas"):
        settings = replace(settings, basis=provenance["basis"])
    for remark in differences(earlier, mol, settings, provenance) if earlier else ():
        (log.info if earlier and earlier.mol is molecule else log.warning)("%s", remark)
    checkpoints = on_first(ranks, lambda: Checkpoints(settings.output)) or Checkpoints()

    def converged(plan: Plan) -> Recorder:
        return converge(models, plan, Recorder(plan, provenance, checkpoints, callback))

    with thread_limits(settings.threads, mol.nao), Models(ranks, states) as models:
        if mol.nelectron:
            with checkpoints.on_interrupt():
                best = lowest_multiplicity(converged(first_plan(mol, settings, restart)), converged)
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
            result, failure = replace(bare_nuclei(system, settings), provenance=provenance), None
    checkpoints.write(result)
    if failure:
        raise ConvergenceError(failure, result)
    return result, model


def kohn_sham(molecule: Any, **options: Any) -> KohnSham:
    """The energy that `run` minimises, as a function of the density matrix, for a loop of your own.

    The arguments are those of `run`.
    """
    molecule, options = taken_up(molecule, options)
    options = {name: value for name, value in options.items() if name != "restart"}
    mol, settings = _checked(molecule, Settings.of(options))
    return _model(Plan(mol, first_plan(mol, settings).settings, stated_electrons(mol, settings)))


def run_nearby(start: Result, coordinates: Floats, **changes: Any) -> Result:
    """The calculation of `start` at other coordinates, in bohr. It writes no file."""
    return run(moved(start.mol, coordinates), restart=start, **options_of(start) | changes)


def model_of(result: Result, tolerance: float, states: int) -> KohnSham:
    """The energy of a molecule's result, on this rank alone, with memory for a response."""
    settings, spins = replace(result.settings, tolerance=tolerance), len(result.density_by_spin)
    return _model(Plan(result.mol, settings, electrons_in(result, spins)), states=states)


def rest_nearby(result: Result, settings: Settings, coordinates: Floats) -> KohnSham:
    """Its energy at other coordinates, in bohr, without the semi-local functional."""
    electrons = electrons_in(result, len(result.density_by_spin))
    return _model(Plan(moved(result.mol, coordinates), settings, electrons), is_rest=True)


def _model(plan: Plan, **options: Any) -> KohnSham:
    with Models(Ranks(), **options) as models:
        return models.of(plan)


def molecule_of_run(molecule: Any, options: dict[str, Any]) -> Any:
    """The checked `Mole` that `run` would make of these arguments."""
    molecule, options = taken_up(molecule, options)
    given = {name: options[name] for name in options.keys() - {"restart", "callback"}}
    return molecule_for(molecule, Settings.of(given))


def molecule_for(source: Any, settings: Settings) -> Any:
    """The checked `Mole` that `settings` make of a file, a geometry, ASE `Atoms` or a `Mole`."""
    names = "basis", "charge", "multiplicity", "pseudo", "xc", "unit", "ghosts", "x2c", "magmoms"
    return build_molecule(
        source, free_spin=True, **{name: getattr(settings, name) for name in names}
    )


def _checked(source: Any, settings: Settings) -> tuple[Any, Settings]:
    """The molecule, and the settings with their files read."""
    functional = parse_functional(settings.xc, settings.omega)
    mol = molecule_for(source, settings)
    check_options(mol, functional, settings)
    if settings.exchange == "local" and (settings.forces or not functional.is_hybrid):
        reason = "has no forces" if functional.is_hybrid else f"needs a hybrid, not {settings.xc!r}"
        raise InputError(f"--exchange local {reason}")
    return mol, with_surroundings(settings, source, mol)
