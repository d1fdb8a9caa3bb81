"""The semi-local part of the exchange-correlation energy, from libxc."""

from __future__ import annotations

import numpy as np
from pyscf.dft import libxc

from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.terms.grid import Block
from scf.terms.grid.contraction import TAU
from scf.terms.on_grid import Integrand


class ExchangeCorrelation(Integrand):
    """A local term that is its own integrand."""

    name = "exchange_correlation"

    def __init__(self, functional: Functional) -> None:
        self._functional, self.components = functional, functional.components

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        spins, functional = len(rho), self._functional
        # Rows: the energy per electron, then derivatives by each ρ, each σ = ∇ρ·∇ρ' and each τ.
        rows = libxc.eval_xc1(functional.code, rho, spins - 1, 1)
        potential[:, 0] += rows[1 : 1 + spins]
        if self.components > 1:
            slopes = rho[:, 1:TAU]
            potential[:, 1:TAU] += 2 * rows[1 + spins : 3 * spins : 2, None] * slopes
            if spins == 2:
                potential[:, 1:TAU] += rows[4] * slopes[::-1]
        if self.components > TAU:
            potential[:, TAU] += rows[-spins:]
        return rows[0] * np.sum(rho[:, 0], axis=0)
