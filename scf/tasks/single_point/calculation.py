"""One calculation from end to end: check the input, build the model, iterate, record."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from scf.errors import ConvergenceError, InputError
from scf.inputs import build_molecule
from scf.inputs.cell import crystal_of
from scf.inputs.functionals import Functional, parse_functional
from scf.inputs.kpoints import check_options, has_half_filled_band, mesh_for
from scf.inputs.provenance import differences, provenance_of
from scf.inputs.surroundings import with_surroundings
from scf.model import KohnSham, System, kohn_sham_of
from scf.model.crystal import CrystalSystem
from scf.model.grids import coarse_for
from scf.resources.cache import open_cache
from scf.resources.shares import with_shares
from scf.resources.stopwatch import Stopwatch
from scf.resources.threads import thread_limits
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver.guess import check_restart
from scf.solver.moments import moments_of
from scf.tasks.single_point.attempts import as_metal, converge
from scf.tasks.single_point.bare_nuclei import bare_nuclei
from scf.tasks.single_point.chaining import options_of, taken_up
from scf.tasks.single_point.checkpoints import Checkpoints
from scf.tasks.single_point.footprint import spare_memory
from scf.tasks.single_point.leader import on_first
from scf.tasks.single_point.polarizability import with_polarizability
from scf.tasks.single_point.recorder import Recorder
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
    stage, model = Stopwatch(), None
    mol, functional, settings = _checked(molecule, with_shares(settings, ranks))
    check_restart(restart, mol, math.prod(mesh_for(mol, settings) or ()))
    earlier = restart if isinstance(restart, Result) else None
    provenance = provenance_of(molecule, mol, settings, earlier)
    if settings.basis is None and not hasattr(molecule, "_bas"):
        settings = replace(settings, basis=provenance["basis"])
    for remark in differences(earlier, mol, settings, provenance) if earlier else ():
        (log.info if earlier and earlier.mol is molecule else log.warning)("%s", remark)
    checkpoints = on_first(ranks, lambda: Checkpoints(settings.output)) or Checkpoints()

    with thread_limits(settings.threads, mol.nao):
        if mol.nelectron:
            recorder = Recorder(provenance, checkpoints, callback)
            with checkpoints.on_interrupt():
                build = partial(_model, mol, functional, ranks=ranks, stage=stage, states=states)
                converge(build, settings, restart, recorder)
            result, failure = recorder.finish()
            model = replace(recorder.model, accelerator=OFF)
            del recorder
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
    mol, functional, settings = _checked(molecule, Settings.of(options))
    return _model(mol, functional, settings, Ranks(), Stopwatch())


def on_wider_mesh(result: Result, mesh: tuple[int, ...]) -> KohnSham:
    """The energy of a crystal's result, for the same density on a multiple of its mesh."""
    checked = _checked(result.mol, Settings.of(options_of(result) | {"kpoints": mesh}))
    return _model(*checked, Ranks(), Stopwatch(), result.supercell.mesh)


def run_nearby(start: Result, coordinates: Floats, **changes: Any) -> Result:
    """The calculation of `start` at other coordinates, in bohr. It writes no file."""
    moved = start.mol.set_geom_(coordinates, unit="bohr", inplace=False)
    return run(moved, restart=start, **options_of(start) | changes)


def model_of(result: Result, tolerance: float, states: int) -> KohnSham:
    """The energy of a molecule's result, on this rank alone, with memory for a response."""
    settings = replace(result.settings, tolerance=tolerance)
    functional = parse_functional(settings.xc, settings.omega)
    return _model(result.mol, functional, settings, Ranks(), Stopwatch(), states=states)


def rest_nearby(mol: Any, settings: Settings, coordinates: Floats) -> KohnSham:
    """The energy at other coordinates, in bohr, without its semi-local functional."""
    moved = mol.set_geom_(coordinates, unit="bohr", inplace=False)
    rest = replace(parse_functional(settings.xc, settings.omega), components=0)
    return _model(moved, rest, settings, Ranks(), Stopwatch(), coarse_level=None)


def molecule_of_run(molecule: Any, options: dict[str, Any]) -> Any:
    """The checked `Mole` that `run` would make of these arguments."""
    molecule, options = taken_up(molecule, options)
    given = {name: options[name] for name in options.keys() - {"restart", "callback"}}
    return molecule_for(molecule, Settings.of(given))


def molecule_for(source: Any, settings: Settings) -> Any:
    """The checked `Mole` that `settings` make of a file, a geometry, ASE `Atoms` or a `Mole`."""
    names = "basis", "charge", "multiplicity", "pseudo", "xc", "unit", "ghosts", "x2c"
    return build_molecule(source, **{name: getattr(settings, name) for name in names})


def _checked(source: Any, settings: Settings) -> tuple[Any, Functional, Settings]:
    """The molecule, the functional, and the settings with their files read."""
    functional = parse_functional(settings.xc, settings.omega)
    mol = molecule_for(source, settings)
    check_options(mol, functional, settings)
    if has_half_filled_band(mol) and not settings.smearing:
        settings = as_metal(settings, "An odd number of electrons makes this crystal a metal")
    if settings.exchange == "local" and (settings.forces or not functional.is_hybrid):
        reason = "has no forces" if functional.is_hybrid else f"needs a hybrid, not {settings.xc!r}"
        raise InputError(f"--exchange local {reason}")
    return mol, functional, with_surroundings(settings, source, mol)


def _model(
    mol: Any,
    functional: Functional,
    settings: Settings,
    ranks: Ranks,
    stage: Stopwatch,
    period: tuple[int, ...] = (),
    states: int = 0,
    **of_system: Any,
) -> KohnSham:
    electrons, mesh = electrons_of(mol, settings), mesh_for(mol, settings)
    # A response needs the orbitals' energies too, which an old anchor of exchange leaves 1 meV off.
    fresh = {"exchange_radius": 0.0} if states or settings.polarizability else {}
    options: dict[str, Any] = {
        "thresholds": replace(settings.thresholds, **fresh),  # type: ignore[arg-type]
        "tolerance": settings.residual_tolerance,
        "level": settings.grid,
        "coarse_level": coarse_for(functional),
        "memory": spare_memory(
            mol, functional, settings, len(electrons), math.prod(mesh or ()), states
        ),
        "cache": open_cache(settings.cache),
        "ranks": ranks,
        "stage": stage,
    } | of_system
    system = (
        CrystalSystem(mol, settings.aux, mesh, period, **options)
        if mesh
        else System(mol, settings.aux, x2c=settings.x2c, **options)
    )
    return kohn_sham_of(system, functional, settings, electrons)


def electrons_of(mol: Any, settings: Settings) -> tuple[int, ...]:
    """Those of each spin, or all in one number for a closed shell."""
    total, crystal = mol.nelectron, crystal_of(mol)
    if crystal and not crystal.fixed_spin:
        up = round(0.5 * (total + np.clip(sum(crystal.moments), -total, total)))
        return (up, total - up) if any(crystal.moments) else (total,)
    is_open = mol.spin or settings.broken_symmetry or moments_of(mol).any()
    return tuple(mol.nelec) if is_open else (total,)
