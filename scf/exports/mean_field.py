"""A solution as a PySCF object."""

from __future__ import annotations

from typing import Any

from pyscf import dft

from scf.inputs.functionals import parse_functional
from scf.solver.solution import Solution


def to_pyscf(result: Solution) -> Any:
    """An `RKS` or `UKS` object with the result's orbitals, functional and grid."""
    settings = result.settings
    functional = parse_functional(settings.xc, settings.omega)
    mean_field = (dft.uks.UKS if result.mo_occ.ndim == 2 else dft.rks.RKS)(
        result.mol.copy(), xc=functional.code
    )
    mean_field.grids.level = settings.grid
    if not functional.non_local:
        mean_field.nlc = False
    mean_field.mo_energy, mean_field.mo_occ = result.mo_energy.copy(), result.mo_occ.copy()
    mean_field.mo_coeff = result.mo_coeff.copy()
    mean_field.e_tot, mean_field.converged = result.energy, result.converged
    mean_field.grids.build(with_non0tab=True)
    return mean_field
