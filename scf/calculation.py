"""One calculation from end to end: check the input, build the model, iterate, record."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.ranks import Ranks
from scf import properties
from scf.errors import ConvergenceError, InputError
from scf.functional import Functional, parse_functional
from scf.inputs import build_molecule
from scf.model import KohnSham
from scf.progress import Stopwatch
from scf.resources import open_cache, spare_memory, thread_limits
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver.guess import break_symmetry, check_restart, first_orbitals
from scf.solver.loop import State, iterate
from scf.solver.orbitals import Filling
from scf.storage.checkpoints import Checkpoints
from scf.system import System
from scf.terms.dispersion import PairwiseDispersion
from scf.terms.hartree import FitQuality
from scf.terms.term import Term

log = logging.getLogger(__name__)

# Estimated errors of the fit, in hartree per atom.
_DOUBTFUL_FIT = 1e-5
_COLLAPSED_FIT = 1e-3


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
    functional = parse_functional(settings.xc, settings.omega)
    mol = molecule_for(molecule, settings)
    if isinstance(restart, str | PathLike):
        from scf.storage.result_file import load

        restart = load(restart)
    check_restart(restart, mol)
    checkpoints = Checkpoints(settings.output if ranks.rank == 0 else None)
    open_shell = mol.spin or settings.broken_symmetry
    fill = Filling(tuple(mol.nelec) if open_shell else (mol.nelectron,), settings.smearing)

    with thread_limits(settings.threads, mol.nao):
        model = _build_model(mol, functional, settings, fill, ranks, stage)
        orbitals, warm = first_orbitals(model, fill, restart)
        if settings.broken_symmetry and not (warm and restart.mo_occ.ndim == 2):
            orbitals, warm = break_symmetry(orbitals), False
        history: list[Iteration] = []
        with checkpoints.on_interrupt():
            for state in iterate(model, ranks.agree(orbitals), fill, settings, warm):
                energy, seconds = sum(state.energies.values()), stage.summary()["total"]
                history.append(
                    Iteration(len(history) + 1, energy, state.residual, state.fine, seconds)
                )
                checkpoints.offer(lambda state=state: _record(model, state, settings, history))  # type: ignore[misc]
                if callback:
                    callback(history[-1])
        quality = model.fit_quality()
        failure = _failure(state, quality, settings, mol.natm)
        forces = (
            model.forces(state.density, state.fock) if settings.forces and not failure else None
        )
        result = _record(model, state, settings, history, quality, forces, converged=not failure)
    checkpoints.write(result)
    if failure:
        raise ConvergenceError(failure, result)
    return result


def molecule_for(source: Any, settings: Settings) -> Any:
    """The checked `Mole` that `settings` make of a file, a geometry, ASE `Atoms` or a `Mole`."""
    names = "basis", "charge", "multiplicity", "pseudo", "xc", "unit", "ghosts"
    return build_molecule(source, **{name: getattr(settings, name) for name in names})


def _build_model(
    mol: Any,
    functional: Functional,
    settings: Settings,
    fill: Filling,
    ranks: Ranks,
    stage: Stopwatch,
) -> KohnSham:
    if settings.exchange == "local" and (settings.forces or not functional.is_hybrid):
        reason = "has no forces" if functional.is_hybrid else f"needs a hybrid, not {settings.xc!r}"
        raise InputError(f"--exchange local {reason}")
    spins = len(fill.electrons)
    memory = spare_memory(mol, functional, settings, spins)
    extra: list[Term] = [PairwiseDispersion(mol, functional)] if functional.dispersion else []
    system = System(
        mol, settings.aux, memory=memory, cache=open_cache(settings.cache), ranks=ranks, stage=stage
    )
    model = KohnSham(system, functional, settings, spins, extra)
    if max(fill.electrons) > fill.capacity * model.space.functions.shape[1]:
        raise InputError("the basis has too few independent functions for the electrons")
    return model


def _failure(state: State, quality: FitQuality, settings: Settings, n_atoms: int) -> str | None:
    """Why the last state cannot be trusted, if it cannot. A doubtful fit only gets a warning."""
    advice = (
        "use --aux normal or --aux fine" if settings.aux != "fine" else "try a less diffuse basis"
    )
    if not quality.energy_error < _COLLAPSED_FIT * n_atoms:
        return (
            f"the auxiliary set cannot describe this density (the energy is off by at least "
            f"{quality.energy_error:.1e} hartree); {advice}"
        )
    if not state.converged:
        return (
            f"no convergence in {settings.max_cycles} cycles (residual {state.residual:.1e}); "
            "try --max-cycles, --level-shift or --smearing"
        )
    if quality.energy_error > _DOUBTFUL_FIT * max(n_atoms, 3):
        log.warning(
            "The fit lowers the energy by about %.1e hartree; %s.", quality.energy_error, advice
        )
    return None


def _record(
    model: KohnSham,
    state: State,
    settings: Settings,
    history: list[Iteration],
    quality: FitQuality | None = None,
    forces: Floats | None = None,
    converged: bool = False,
) -> Result:
    system, orbitals = model.system, state.orbitals.canonical(state.fock)

    def as_in_pyscf(by_spin: Floats) -> Floats:
        return by_spin[0] if len(by_spin) == 1 else by_spin

    return Result(
        energy=math.fsum(state.energies.values()),
        converged=converged,
        energies=state.energies,
        dipole=properties.dipole(system.mol, state.density),
        spin_squared=properties.spin_squared(system.mol, state.density),
        forces=forces,
        density_matrix=as_in_pyscf(state.density),
        mo_energy=as_in_pyscf(orbitals.energies),
        mo_coeff=as_in_pyscf(model.space.functions @ orbitals.vectors),
        mo_occ=as_in_pyscf(orbitals.occupations),
        mol=system.mol,
        settings=settings,
        auxiliary=system.fit.auxiliary,
        fit_coefficients=system.fit.latest,
        fit_residual=quality.residual if quality else np.nan,
        fit_error=quality.energy_error if quality else np.nan,
        exchange_builds=model.exact_exchange.builds if model.exact_exchange else 0,
        history=tuple(history),
        timings=system.stage.summary(),
    )
