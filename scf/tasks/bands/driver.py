"""From a crystal, or its result, to its bands."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from integrals import Basis
from scf.errors import InputError
from scf.inputs.cell import check_crystal
from scf.resources.threads import thread_limits
from scf.result import Result
from scf.settings import MACHINE_OPTIONS, Settings
from scf.tasks.bands.density_of_states import density_of_states
from scf.tasks.bands.hamiltonian import Hamiltonian
from scf.tasks.bands.path import Path, path_in
from scf.tasks.bands.record import Bands
from scf.tasks.job import Job
from scf.tasks.single_point.checkpoints import Checkpoints
from scf.tasks.single_point.driver import solve

log = logging.getLogger(__name__)

_ALIKE = 1e-3  # for the density matrices of two atoms


def bands(
    crystal: Any,
    path: str | None = None,
    *,
    points: int = 200,
    whole_cell: bool = False,
    **options: Any,
) -> Bands:
    """The band structure, the gap and the density of states, from a density converged on a mesh.

    Args:
        crystal: what `run` takes. A result is used as it is, unless options change its method.
        path: ASE's letters, such as `GXWL,GK`. By default the standard path of the lattice.
        points: about so many k-points along it.
        whole_cell: give the bands of the cell as it is, even if the crystal has a smaller one.
        options: those of `run`.

    Raises:
        InputError, ConvergenceError: as for `run`.
    """
    job = Job.of(crystal, options)
    mol = job.mol
    check_crystal(mol, "bands")
    route = path_in(mol, path, points, whole_cell)
    result = _stored(job.stored, job.settings) if job.stored and job.is_done else solve(job)[0]
    if not _has_translations(result, route):
        log.warning("The density lacks the primitive cell's translations. The whole cell is used.")
        route = path_in(mol, path, points, whole_cell=True)
    if (size := len(np.unique(route.sites))) < mol.natm:
        log.info("The bands are those of the primitive cell of %d atom(s) (--whole-cell).", size)
    with thread_limits(result.settings.threads, mol.nao):
        hamiltonian = Hamiltonian(result, route.sites)
        result = replace(result, hamiltonian=hamiltonian.whole)
        energies = hamiltonian(route.waves, with_shares=False)[0]
        states = density_of_states(mol, hamiltonian, route, result.fermi_level or 0.0)
    distances, ticks = route.axis()
    return Bands(
        result=result,
        band_cell=route.cell.vectors,
        band_kpoints=route.in_ase.kpts,
        band_energies=energies[..., np.isfinite(energies).all(axis=(0, 1))],
        path=route.in_ase.path,
        distances=distances,
        ticks=ticks,
        dos_energies=states.energies,
        dos=states.by_element,
    )


def _stored(result: Result, settings: Settings) -> Result:
    if not result.converged:
        raise InputError("bands need a converged result, and this one is not")
    Checkpoints(settings.output).write(result)
    machine = {name: getattr(settings, name) for name in MACHINE_OPTIONS}
    return replace(result, settings=replace(result.settings, **machine))


def _has_translations(result: Result, path: Path) -> bool:
    """Whether the density has the primitive cell too. At Γ alone it is free to lose that."""
    slices, density = Basis.from_pyscf(result.mol).slices, result.density_matrix
    blocks = [density[..., functions, functions] for functions in slices]
    pairs = zip(blocks, path.sites, strict=True)
    return all(np.allclose(block, blocks[site], 0, _ALIKE) for block, site in pairs)
