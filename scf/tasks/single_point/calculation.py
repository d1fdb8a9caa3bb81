"""One calculation from end to end: check the input, build the model, iterate, record."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from scf.errors import ConvergenceError, InputError
from scf.inputs import build_molecule
from scf.inputs.functionals import Functional, parse_functional
from scf.inputs.surroundings import in_words, with_surroundings
from scf.model import KohnSham, System
from scf.resources.cache import open_cache
from scf.resources.shares import with_shares
from scf.resources.stopwatch import Stopwatch
from scf.resources.threads import thread_limits
from scf.result import Iteration, Result, load
from scf.settings import Settings
from scf.solver.guess import check_restart
from scf.solver.orbitals import Filling
from scf.solver.strategy import solve
from scf.tasks.single_point.bare_nuclei import bare_nuclei
from scf.tasks.single_point.checkpoints import Checkpoints
from scf.tasks.single_point.footprint import spare_memory
from scf.tasks.single_point.leader import led, on_first
from scf.tasks.single_point.recorder import Recorder
from scf.terms.dispersion import corrections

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
        molecule: the path of an xyz file, a PySCF `Mole`, or ASE `Atoms`.
        restart: where to start: a `Result` or its file, of any geometry and basis with the same
            atoms, or a density matrix.
        callback: is given each `Iteration` as it ends.
        comm: an mpi4py communicator, all of whose ranks make this call and share the work.
        options: the fields of `Settings`, such as `basis`, `xc`, `charge` and `forces`.

    Raises:
        InputError: the input cannot be used. This comes before the iterations.
        ConvergenceError: there is no result to trust. Its `result` is the last state.
    """
    settings, ranks, stage = Settings.of(options), Ranks(comm), Stopwatch()
    settings = with_shares(settings, ranks)
    functional = parse_functional(settings.xc, settings.omega)
    mol = molecule_for(molecule, settings)
    settings = with_surroundings(settings, molecule, mol)
    if isinstance(restart, str | PathLike):
        restart = load(restart)
    check_restart(restart, mol)
    _compare_surroundings(restart, settings)
    checkpoints = on_first(ranks, lambda: Checkpoints(settings.output)) or Checkpoints()
    _check_exchange(functional, settings)

    with thread_limits(settings.threads, mol.nao):
        if mol.nelectron:
            fill = _filling(mol, settings)
            model = _build_model(mol, functional, settings, fill, ranks, stage)
            result, failure = _converge(model, fill, settings, restart, checkpoints, callback)
        else:
            system = System(mol, settings.aux, ranks=ranks, stage=stage)
            result, failure = bare_nuclei(system, settings), None
    checkpoints.write(result)
    if failure:
        raise ConvergenceError(failure, result)
    return result


def run_nearby(start: Result, coordinates: Floats, **changes: Any) -> Result:
    """The calculation of `start` at other coordinates, in bohr. It writes no file."""
    in_mole = dict.fromkeys(("basis", "pseudo", "charge", "multiplicity")) | {"ghosts": ()}
    options: dict[str, Any] = vars(start.settings) | in_mole | {"output": None} | changes
    return run(
        start.mol.set_geom_(coordinates, unit="bohr", inplace=False), restart=start, **options
    )


def molecule_for(source: Any, settings: Settings) -> Any:
    """The checked `Mole` that `settings` make of a file, a geometry, ASE `Atoms` or a `Mole`."""
    names = "basis", "charge", "multiplicity", "pseudo", "xc", "unit", "ghosts"
    return build_molecule(source, **{name: getattr(settings, name) for name in names})


def _converge(
    model: KohnSham,
    fill: Filling,
    settings: Settings,
    restart: Any,
    checkpoints: Checkpoints,
    callback: Callable[[Iteration], None] | None,
) -> tuple[Result, str | None]:
    """The result of the iterations, and why it cannot be trusted, if it cannot."""
    solver = partial(solve, fill=fill, settings=settings, restart=restart)
    recorder = Recorder(model, settings)
    with checkpoints.on_interrupt():
        for state in led(model.system.ranks, model, solver):
            step = recorder.add(state)
            checkpoints.offer(recorder.unfinished)
            if callback:
                callback(step)
    return recorder.finish()


def _filling(mol: Any, settings: Settings) -> Filling:
    open_shell = mol.spin or settings.broken_symmetry or any(mol.magmom)
    return Filling(tuple(mol.nelec) if open_shell else (mol.nelectron,), settings.smearing)


def _compare_surroundings(restart: Any, settings: Settings) -> None:
    if isinstance(restart, Result) and (old := in_words(restart.settings)) != in_words(settings):
        log.info("The restart was computed %s. This run is %s.", old, in_words(settings))


def _check_exchange(functional: Functional, settings: Settings) -> None:
    if settings.exchange == "local" and (settings.forces or not functional.is_hybrid):
        reason = "has no forces" if functional.is_hybrid else f"needs a hybrid, not {settings.xc!r}"
        raise InputError(f"--exchange local {reason}")


def _build_model(
    mol: Any,
    functional: Functional,
    settings: Settings,
    fill: Filling,
    ranks: Ranks,
    stage: Stopwatch,
) -> KohnSham:
    spins = len(fill.electrons)
    memory = spare_memory(mol, functional, settings, spins)
    extra = corrections(mol, functional)
    system = System(
        mol, settings.aux, memory=memory, cache=open_cache(settings.cache), ranks=ranks, stage=stage
    )
    model = KohnSham(system, functional, settings, spins, extra)
    if max(fill.electrons) > fill.capacity * model.space.size:
        raise InputError("the basis has too few independent functions for the electrons")
    return model
