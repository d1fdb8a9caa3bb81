"""Exact exchange, -½ Σ_spin tr(D K[D]), and its stand-in from the pair fits."""

from __future__ import annotations

from typing import Any

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import sum_by_atom
from integrals.machinery.ranks import Ranks
from lri import LocalExchange, LocalFit
from lri.damping import Damping
from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.terms.four_centre import DirectExchange
from scf.terms.term import Contribution

# Products of integral and density are skipped below this share of the SCF's tolerance.
_SCREENING_SHARE = 3e-5
_LOOSEST_TOLERANCE = 3e-5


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
    """From four-centre integrals. Each build adds only the change since the last."""

    def __init__(self, mol: Any, functional: Functional, ranks: Ranks, tolerance: float) -> None:
        threshold = _SCREENING_SHARE * min(tolerance, _LOOSEST_TOLERANCE)
        self._basis = Basis.from_pyscf(mol)
        self._parts = [
            (share, DirectExchange(mol, omega, threshold, ranks))
            for share, omega in _kernels(functional)
        ]
        self._density = np.zeros(())
        self._last = Contribution({"exact_exchange": 0.0}, np.zeros(()))
        self.builds = 0

    def __call__(self, density: Floats) -> Contribution:
        change = density - self._density
        exchange = np.sum([share * part(change) for share, part in self._parts], axis=0)
        step = _contribution(change, exchange)
        energy = self._last.energy + np.sum(self._last.matrix * change) + step.energy
        self._density, self.builds = density, self.builds + 1
        self._last = Contribution({"exact_exchange": energy}, self._last.matrix + step.matrix)
        return self._last

    def gradient(self, density: Floats) -> Floats:
        """The functions move."""
        slopes = np.sum([share * part.slopes(density) for share, part in self._parts], axis=0)
        return -0.25 * len(density) * sum_by_atom(self._basis, slopes)


class FittedExchange:
    """From the pair fits, with near-dependent directions damped on both sides."""

    def __init__(self, fit: LocalFit, damping: Damping, functional: Functional) -> None:
        def operator(a: Basis, b: Basis) -> Floats:
            parts = [share * _interaction(a, b, omega) for share, omega in _kernels(functional)]
            return np.sum(parts, axis=0)

        self._damping, self._exchange = damping, LocalExchange(fit, operator)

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
