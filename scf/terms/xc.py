"""The semi-local part of the exchange-correlation energy, from libxc."""

from __future__ import annotations

import numpy as np
from pyscf.dft import libxc, xc_deriv

from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.terms.grid import Block
from scf.terms.grid.contraction import TAU
from scf.terms.grid_kernel import LocalKernel
from scf.terms.kernel import Changes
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

    def linearised(self, changes: Changes) -> LocalKernel:
        """Its kernel."""
        return _Kernel(self._functional, changes.triplet)


class _Kernel(LocalKernel):
    """The second derivatives f by each spin's components. A triplet feels ½ (f_αα - f_αβ)."""

    def __init__(self, functional: Functional, triplet: bool) -> None:
        self._code, self._triplet = functional.code, triplet

    def __call__(self, block: Block, rho: Floats, changes: Floats, potentials: Floats) -> None:
        rho = np.concatenate([rho, rho]) / 2 if self._triplet else rho
        spins, components, _ = rho.shape
        rows = libxc.eval_xc1(self._code, rho, spins - 1, 2)
        second = xc_deriv.transform_xc(rho, rows, libxc.xc_type(self._code), spins - 1, 2)
        second = second.reshape(spins, components, spins, components, -1)
        if self._triplet:
            second = 0.5 * (second[:1, :, :1] - second[:1, :, 1:])
        potentials += np.einsum("sctdg,btdg->bscg", second, changes)
