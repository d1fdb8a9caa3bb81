"""Our Hartree term inside PySCF's Kohn-Sham objects."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import dft, gto, lib

from integrals.arrays import Floats
from scf.errors import InputError
from scf.inputs.cell import crystal_of
from scf.model import System
from scf.resources import thread_limits
from scf.terms.term import Contribution, Term, combined


def with_local_hartree(mean_field: Any, aux: Any = "normal") -> Any:
    """A copy of a PySCF Kohn-Sham object whose SCF takes its Hartree term from local RI.

    Exchange, response properties and gradients stay PySCF's own, and so does whatever the object
    adds, such as a solvent, a Hubbard term or the Hessian of the second-order solver.
    """
    _check_mean_field(mean_field)
    copy = mean_field.copy()
    copy.scf_summary = dict(copy.scf_summary)
    copy._local_aux, copy._local_terms = aux, (None, [])
    if getattr(copy, "_scf", None) is not None:  # after `newton()`, this one gives the energy
        copy._scf = with_local_hartree(copy._scf, aux)
    if isinstance(copy, _LocalHartree):
        return copy
    return lib.set_class(copy, (_LocalHartree, type(copy)))


def _check_mean_field(mean_field: Any) -> None:
    is_kohn_sham = isinstance(mean_field, dft.rks.KohnShamDFT)
    if not is_kohn_sham or not (mean_field.istype("RHF") or mean_field.istype("UHF")):
        raise InputError(f"expected PySCF's RKS, ROKS or UKS, not {type(mean_field).__name__}")
    if "get_veff" in vars(mean_field):
        raise InputError("the object has a get_veff of its own, which would hide our Hartree term")
    _check_molecule(mean_field.mol)


def _check_molecule(mol: Any) -> None:
    if hasattr(mol, "lattice_vectors") or crystal_of(mol):
        raise InputError(
            "with_local_hartree cannot take a crystal or other periodic cell; pass it to lridft.run"
        )
    if mol.cart:
        raise InputError("the Mole has Cartesian functions; build it with cart=False")
    if mol.omega:
        raise InputError("the Mole has an omega, but our Hartree term is for the plain 1/r")


class _LocalHartree:
    """Mixed into the object's class. Our energy is not ½ tr(DJ), so `get_veff` is the seam."""

    __name_mixin__ = "LocalHartree"
    mol: Any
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
        if hermi == 2:  # an antisymmetric matrix has no density to fit
            return super().get_veff(mol, dm, hermi=hermi)  # type: ignore[misc]
        self._without_j = True
        try:
            rest = super().get_veff(mol, dm, hermi=hermi)  # type: ignore[misc]
        finally:
            self._without_j = False
        totals = self._total_densities(dm)
        parts = [self._hartree(mol, total) for total in totals.reshape(-1, mol.nao, mol.nao)]
        matrix = np.reshape([part.matrix for part in parts], totals.shape)
        # As in PySCF, a stack has no energy. The other tags carry solvents and the like.
        tags = vars(rest) | {"ecoul": parts[0].energy if totals.ndim == 2 else None, "vj": matrix}
        # `rest.vj` is zero, unless a later `density_fit()` got ahead of us.
        return lib.tag_array(rest - rest.vj + matrix, **tags)

    def _total_densities(self: Any, dm: Any) -> Floats:
        """The real symmetric part, summed over an open shell's spins on the first axis."""
        density = np.asarray(dm).real
        if density.ndim > 2 and (self.istype("UHF") or self.istype("ROHF")):
            density = density[0] + density[1]
        return 0.5 * (density + density.mT)

    def _hartree(self, mol: Any, density: Floats) -> Contribution:
        """Our term for one total density matrix. It is made anew for another molecule."""
        _check_molecule(mol)
        key = [table.tobytes() for table in (mol._atm, mol._bas, mol._env[gto.PTR_ENV_START :])]
        with thread_limits(None, mol.nao):
            if self._local_terms[0] != key:
                system = System(mol, self._local_aux)
                self._local_terms = key, [system.atomic_hartree, system.fine_hartree]
            return combined(term(density[None]) for term in self._local_terms[1])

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
