"""Exchange from the pair fits: `--exchange local`."""

from __future__ import annotations

import copy

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats
from lri import LocalExchange, LocalFit
from lri.damping import Damping
from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.terms.exchange.term import contribution, operators
from scf.terms.term import NO_OFFSET, Contribution, Offset, combined


class FittedExchange:
    """From the pair fits, with near-dependent directions damped on both sides."""

    def __init__(self, fit: LocalFit, damping: Damping, functional: Functional) -> None:
        def operator(a: Basis, b: Basis) -> Floats:
            parts = [share * _interaction(a, b, omega) for share, omega in operators(functional)]
            return np.sum(parts, axis=0)

        self._damping, self._exchange = damping, LocalExchange(fit, operator)
        self._offset = NO_OFFSET

    def anchored_at(self, exact: Contribution, density: Floats) -> FittedExchange:
        """The same term, corrected to first order so that it has this value at `density`."""
        other = copy.copy(self)
        other._offset = Offset(exact.less(self(density)), density)
        return other

    def __call__(self, density: Floats) -> Contribution:
        exchange = [self._damping(self._exchange(self._damping(matrix))) for matrix in density]
        return combined([contribution(density, np.array(exchange)), self._offset(density)])

    def gradient(self, density: Floats) -> Floats:
        """Not available."""
        raise InputError("forces need exact exchange; leave out --exchange local")


def _interaction(a: Basis, b: Basis, omega: float) -> Floats:
    if omega == 0:
        return integrals.coulomb(a, b)
    return (integrals.erf_coulomb if omega > 0 else integrals.erfc_coulomb)(a, b, omega=abs(omega))
