"""The exchange matrix and its gradient from PySCF's integral-direct code, shared among ranks.

PySCF's `get_k` cannot compute a part of the integrals, so the driver below it is called. Each rank
takes some *slabs*: the integrals whose leading shell lies in a range.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.scf import _vhf

from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import sum_by_atom
from integrals.machinery.ranks import Ranks
from scf.inputs.functionals import Functional
from scf.resources import in_parallel
from scf.terms.exchange.term import operators

_SLABS_PER_RANK = 8  # screening makes their costs uneven, and several average that out
_GRADIENT_THRESHOLD = 1e-12

# Products of integral and density are skipped below this share of the SCF's tolerance.
_SCREENING_SHARE = 3e-5
_LOOSEST_TOLERANCE = 3e-5


class FourCentreExchange:
    """An `ExchangeMatrix`, screened for an SCF with this `tolerance`."""

    def __init__(self, mol: Any, functional: Functional, ranks: Ranks, tolerance: float) -> None:
        threshold = _SCREENING_SHARE * min(tolerance, _LOOSEST_TOLERANCE)
        self._basis = Basis.from_pyscf(mol)
        self._parts = [
            (share, _DirectExchange(mol, omega, threshold, ranks))
            for share, omega in operators(functional)
        ]

    def __call__(self, density: Floats) -> Floats:
        return np.sum([share * part(density) for share, part in self._parts], axis=0)

    def of_changes(self, changes: Floats) -> Floats:
        """The same without the use of symmetry."""
        return np.sum([share * part(changes, False) for share, part in self._parts], axis=0)

    def gradient(self, density: Floats) -> Floats:
        """The functions move."""
        slopes = np.sum([share * part.slopes(density) for share, part in self._parts], axis=0)
        return sum_by_atom(self._basis, slopes)


class _DirectExchange:
    """K_il = Σ (ij|O|kl) D_jk, for density matrices of shape (spin, n, n).

    O is 1/r for `omega` = 0, erf(ωr)/r for a positive one and erfc(-ωr)/r for a negative one.
    Products of an integral and a density below `threshold` are skipped.
    """

    def __init__(self, mol: Any, omega: float, threshold: float, ranks: Ranks) -> None:
        self._mol, self._ranks, self._offsets = mol.copy(), ranks, mol.ao_loc_nr()
        self._mol.omega = omega
        self._screen = _vhf._VHFOpt(
            self._mol,
            "int2e",
            "CVHFnrs8_vk_prescreen",
            qcondname="CVHFnr_int2e_q_cond",
            dmcondname="CVHFnr_dm_cond",
            direct_scf_tol=threshold,
        )

    def __call__(self, density: Floats, symmetric: bool = True) -> Floats:
        """The matrix of each spin. A slab is a cube of shell quartets without a smaller cube."""
        lower = np.zeros_like(density)
        self._screen.set_dm(density, *self._tables)
        for start, stop in self._slabs():
            size = self._offsets[stop]
            lower[:, :size, :size] += self._contract(
                self._screen,
                "s8",
                "li->s2kj" if symmetric else "li->s1kj",
                density[:, :size, :size],
                shls_slice=(0, stop) * 4,
                shls_excludes=(0, start) * 4 if start else None,
            )[:, 0]
        return self._ranks.sum(np.tril(lower) + np.tril(lower, -1).mT if symmetric else lower)

    def slopes(self, density: Floats) -> Floats:
        """The (function, 3) parts of the gradient of Σ_spin tr(DK), to be summed by atom."""
        from pyscf.grad.rhf import _calc_q_cond

        screen = _vhf._VHFOpt(
            self._mol,
            "int2e_ip1",
            "CVHFgrad_k_prescreen",
            dmcondname="CVHFnr_dm_cond1",
            direct_scf_tol=_GRADIENT_THRESHOLD,
        )
        screen.q_cond = _calc_q_cond(self._mol, screen)
        screen.set_dm(density, *self._tables)
        slopes = np.zeros((density.shape[1], 3))

        def fill(shell: int) -> None:
            slab = slice(*self._offsets[[shell, shell + 1]])
            ranges = shell, shell + 1, *(0, self._mol.nbas) * 3
            rows = self._contract(screen, "s2kl", "jk->s1il", density, 3, shls_slice=ranges)
            # libcint differentiates by the electron, and a function can stand in four places.
            slopes[slab] = -4 * np.einsum("sxab,sab->ax", rows, density[:, slab])

        # All slopes add up to zero, which gives those of the atom that would cost most.
        atoms = self._mol._bas[:, gto.ATOM_OF]
        is_spared = atoms == np.bincount(atoms, self._mol._bas[:, gto.NPRIM_OF]).argmax()
        # PySCF's own threads would leave a small molecule on one core.
        in_parallel(fill, self._ranks.own(np.flatnonzero(~is_spared).tolist()))
        slopes[self._offsets[is_spared.argmax()]] = -slopes.sum(axis=0)
        return self._ranks.sum(slopes)

    @property
    def _tables(self) -> tuple[Any, Any, Any]:
        return self._mol._atm, self._mol._bas, self._mol._env

    def _slabs(self) -> list[tuple[int, int]]:
        """This rank's ranges of shells. The work up to shell n grows as n⁴."""
        count = 1 if self._ranks.size == 1 else _SLABS_PER_RANK * self._ranks.size
        bounds = np.rint(self._mol.nbas * np.linspace(0, 1, count + 1) ** 0.25)
        return self._ranks.own(list(itertools.pairwise(np.unique(bounds.astype(int)).tolist())))

    def _contract(
        self,
        screen: Any,
        symmetry: str,
        indices: str,
        density: Floats,
        components: int = 1,
        **ranges: Any,
    ) -> Floats:
        """The (spin, component, row, column) contraction that PySCF calls `indices`."""
        job = screen._intor, symmetry, [indices] * len(density), density, components
        return np.array(
            _vhf.nr_direct_drv(
                *job, *self._tables, screen._this, screen._cintopt, optimize_sr=False, **ranges
            )
        )
