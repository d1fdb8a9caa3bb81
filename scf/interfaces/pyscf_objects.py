"""Our results as PySCF objects, and our Hartree term inside PySCF's."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import dft, gto, lib

from integrals.arrays import Floats
from scf.errors import InputError
from scf.functional import parse_functional
from scf.resources.threads import thread_limits
from scf.result import Result
from scf.system import System
from scf.terms.hartree import FitResidual
from scf.terms.on_grid import OnGrid
from scf.terms.term import Term, combined


def to_pyscf(result: Result) -> Any:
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


def with_local_hartree(mean_field: Any, aux: Any = "normal") -> Any:
    """A copy of a PySCF Kohn-Sham object whose SCF takes its Hartree term from local RI.

    Exchange, response properties and gradients stay PySCF's own.
    """
    is_kohn_sham = isinstance(mean_field, dft.rks.KohnShamDFT)
    if not is_kohn_sham or not (mean_field.istype("RHF") or mean_field.istype("UHF")):
        raise InputError(f"expected PySCF's RKS, ROKS or UKS, not {type(mean_field).__name__}")
    own = mean_field.copy()
    own._local_aux, own._local_terms = aux, (None, [])
    return own if isinstance(own, _LocalHartree) else lib.set_class(own, (_LocalHartree, type(own)))


class _LocalHartree:
    """Mixed into the object's class. Our energy is not ½ tr(DJ), so `get_veff` is the seam."""

    __name_mixin__ = "LocalHartree"
    mol: Any
    grids: Any
    _local_aux: Any
    _local_terms: tuple[Any, list[Term]]
    _without_j = False

    def get_veff(
        self: Any,
        mol: Any = None,
        dm: Any = None,
        dm_last: Any = None,
        vhf_last: Any = None,
        hermi: int = 1,
    ) -> Any:
        mol = self.mol if mol is None else mol
        dm = self.make_rdm1() if dm is None else dm
        self._without_j = True
        try:
            rest = super().get_veff(mol, dm, hermi=hermi)  # type: ignore[misc]
        finally:
            self._without_j = False
        with thread_limits(None, mol.nao):
            density = np.asarray(dm).real.reshape(-1, mol.nao, mol.nao).sum(axis=0, keepdims=True)
            hartree = combined(term(density) for term in self._terms_for(mol))
        (matrix,) = hartree.matrix
        # `rest.vj` is zero, unless a later `density_fit()` got ahead of us.
        return lib.tag_array(
            rest - rest.vj + matrix, ecoul=hartree.energy, exc=rest.exc, vj=matrix, vk=rest.vk
        )

    def get_j(self, mol: Any = None, dm: Any = None, *args: Any, **kwargs: Any) -> Floats:
        if self._without_j:
            return np.zeros(np.shape(dm))
        return super().get_j(mol, dm, *args, **kwargs)  # type: ignore[misc]

    def get_jk(
        self,
        mol: Any = None,
        dm: Any = None,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: Any = None,
    ) -> Any:
        skip = self._without_j and with_j
        j, k = super().get_jk(mol, dm, hermi, with_j and not skip, with_k, omega)  # type: ignore[misc]
        return np.zeros(np.shape(dm)) if skip else j, k

    def _terms_for(self, mol: Any) -> list[Term]:
        """Built anew whenever the geometry, the basis or the grid level has changed."""
        key = (
            mol._atm.tobytes(),
            mol._bas.tobytes(),
            mol._env[gto.PTR_ENV_START :].tobytes(),
            self.grids.level,
        )
        if self._local_terms[0] != key:
            system = System(mol, self._local_aux)
            grid = system.grid(self.grids.level)
            residual = OnGrid(grid, [FitResidual(system.fit, system.atoms, grid)])
            self._local_terms = key, [*system.hartree, residual]
        return self._local_terms[1]
