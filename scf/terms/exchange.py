"""Exact exchange, -½ Σ_spin tr(D K[D]), and its stand-in from the pair fits."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.scf import hf

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.compiled.ranks import Ranks
from lri import LocalExchange, LocalFit
from lri.damping import Damping
from scf.errors import InputError
from scf.functional import Functional
from scf.terms.term import Contribution

_SCREENING_SHARE = (
    3e-5  # of the SCF's tolerance: products of integral and density below are skipped
)


def _contribution(density: Floats, exchange: Floats) -> Contribution:
    matrix = -0.5 * len(density) * exchange
    return Contribution({"exact_exchange": 0.5 * np.vdot(density, matrix)}, matrix)


def _kernels(functional: Functional) -> list[tuple[float, float]]:
    """The operator as (share, ω) in PySCF's code: 0 for 1/r, ω for erf and -ω for erfc."""
    short, long, omega = functional.short_range, functional.long_range, functional.omega
    if not long:
        return [(short, -omega)]
    return [(share, own) for share, own in ((short, 0.0), (long - short, omega)) if share]


class ExactExchange:
    """From PySCF's integral-direct code. Each build adds only the change since the last."""

    def __init__(self, mol: Any, functional: Functional, ranks: Ranks, tolerance: float) -> None:
        self._mol, self._kernels, self._ranks = mol, _kernels(functional), ranks
        self._builder = hf.SCF(mol)
        self._builder.direct_scf_tol = _SCREENING_SHARE * min(tolerance, 3e-5)
        self._density, self._last = (
            np.zeros(()),
            Contribution({"exact_exchange": 0.0}, np.zeros(())),
        )
        self.builds = 0

    def __call__(self, density: Floats) -> Contribution:
        change = density - self._density
        exchange = np.zeros_like(change)
        if self._ranks.rank == 0:
            for share, omega in self._kernels:
                exchange += share * self._builder.get_k(
                    self._mol, change, hermi=1, omega=omega or None
                )
        step = _contribution(change, self._ranks.sum(exchange))
        energy = self._last.energy + np.sum(self._last.matrix * change) + step.energy
        self._density, self.builds = density, self.builds + 1
        self._last = Contribution({"exact_exchange": energy}, self._last.matrix + step.matrix)
        return self._last

    def gradient(self, density: Floats) -> Floats:
        """From PySCF's derivative integrals."""
        from pyscf.grad import rhf

        by_function = np.zeros((self._mol.nao, 3))
        for share, omega in self._kernels if self._ranks.rank == 0 else ():
            with self._mol.with_range_coulomb(omega):
                slopes = rhf.get_jk(self._mol, density)[1].reshape(
                    len(density), 3, *density.shape[1:]
                )
            by_function -= share * len(density) * np.einsum("sxab,sab->ax", slopes, density)
        bounds = self._mol.aoslice_by_atom()[:, 2:]
        return self._ranks.sum(
            np.array([by_function[start:stop].sum(axis=0) for start, stop in bounds])
        )


class FittedExchange:
    """From the pair fits, with near-dependent directions damped on both sides."""

    def __init__(
        self, fit: LocalFit, damping: Damping, functional: Functional, ranks: Ranks
    ) -> None:
        def operator(a: Basis, b: Basis) -> Floats:
            parts = [share * _interaction(a, b, omega) for share, omega in _kernels(functional)]
            return np.sum(parts, axis=0)

        self._damping, self._exchange = damping, LocalExchange(fit, operator, ranks=ranks)

    def __call__(self, density: Floats) -> Contribution:
        exchange = [self._damping(self._exchange(self._damping(own))) for own in density]
        return _contribution(density, np.array(exchange))

    def gradient(self, density: Floats) -> Floats:
        """Not available: this term only drives iterations."""
        raise InputError("forces need exact exchange; leave out --exchange local")


def _interaction(a: Basis, b: Basis, omega: float) -> Floats:
    if omega == 0:
        return integrals.coulomb(a, b)
    return (integrals.erf_coulomb if omega > 0 else integrals.erfc_coulomb)(a, b, omega=abs(omega))
