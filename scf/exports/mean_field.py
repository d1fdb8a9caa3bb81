"""A solution as a PySCF object."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pyscf import dft
from pyscf.scf import hf, uhf

from integrals.arrays import Floats
from scf.errors import InputError
from scf.inputs.functionals import parse_functional
from scf.inputs.surroundings import MODELS, solvent_of
from scf.settings import Settings
from scf.solver.solution import Solution
from scf.terms.grid.atomic import treutler
from scf.terms.relativity import with_x2c

log = logging.getLogger(__name__)

_POINT_RADIUS = 1e-8  # bohr


def to_pyscf(result: Solution) -> Any:
    """An `RKS` or `UKS` object with the result's orbitals, functional, grid and surroundings.

    Hartree-Fock gives an `RHF` or `UHF` object.
    """
    if result.cell is not None:
        raise InputError("to_pyscf is for molecules; a crystal has its orbitals in mo_coeff")
    settings = result.settings
    mean_field = _in_vacuum(result.mol.copy(), settings, is_open=result.mo_occ.ndim == 2)
    mean_field = _in_surroundings(with_x2c(mean_field) if settings.x2c else mean_field, settings)
    mean_field.mo_energy, mean_field.mo_occ = result.mo_energy.copy(), result.mo_occ.copy()
    mean_field.mo_coeff = result.mo_coeff.copy()
    mean_field.e_tot, mean_field.converged = result.energy, result.converged
    return mean_field


def _in_vacuum(mol: Any, settings: Settings, is_open: bool) -> Any:
    functional = parse_functional(settings.xc, settings.omega)
    is_all_exact = functional.short_range == functional.long_range == 1
    if is_all_exact and not functional.components and not functional.non_local:
        return (uhf.UHF if is_open else hf.RHF)(mol)
    mean_field = (dft.uks.UKS if is_open else dft.rks.RKS)(mol, xc=functional.code)
    mean_field.disp = mean_field.gcp = False  # PySCF would add them by the name of a few
    if not functional.non_local:
        mean_field.nlc = False
    mean_field.grids.set(level=settings.grid, radi_method=treutler)
    mean_field.grids.build(with_non0tab=True)
    return mean_field


def _in_surroundings(mean_field: Any, settings: Settings) -> Any:
    if solvent := solvent_of(settings):
        if not mean_field.mol.atom_charges().all():
            log.warning("PySCF's cavity will differ from ours: it gives ghost atoms a sphere.")
        mean_field = mean_field.SMD() if solvent.model == "smd" else mean_field.PCM()
        if solvent.model == "smd":
            mean_field.with_solvent.solvent = solvent.name
        else:
            mean_field.with_solvent.method = MODELS[solvent.model]
            mean_field.with_solvent.eps = solvent.dielectric_constant
    if charges := settings.point_charges:
        from pyscf import qmmm

        if solvent:
            log.warning(
                "PySCF's energy will differ from ours: its solvent does not screen charges."
            )
        is_smeared = np.isfinite(charges.exponents).any()
        radii = np.maximum(charges.exponents**-0.5, _POINT_RADIUS) if is_smeared else None
        places, strengths = charges.positions.copy(), charges.charges.copy()
        mean_field = qmmm.mm_charge(mean_field, places, strengths, radii=radii, unit="bohr")
    if settings.electric_field is not None:
        _add_field(mean_field, np.array(settings.electric_field))
    return mean_field


def _add_field(mean_field: Any, field: Floats) -> None:
    """PySCF has no class for it, so its energies see the field but its gradients would not."""
    mol = mean_field.mol
    core = mean_field.get_hcore() + np.tensordot(field, mol.intor("int1e_r"), 1)
    nuclei = mean_field.energy_nuc() - mol.atom_charges() @ mol.atom_coords() @ field
    mean_field.get_hcore, mean_field.energy_nuc = lambda *_: core, lambda: nuclei
