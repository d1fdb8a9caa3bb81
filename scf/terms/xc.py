"""The semi-local part of the exchange-correlation energy, from libxc."""

from __future__ import annotations

import numpy as np
from pyscf.dft import libxc, xc_deriv

from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.terms.grid import Block
from scf.terms.grid.functional import ROWS, Libxc, with_potential
from scf.terms.grid_kernel import LocalKernel
from scf.terms.kernel import Changes


class ExchangeCorrelation:
    """A local term whose potential at a point needs nothing but the density there."""

    name = "exchange_correlation"

    def __init__(self, functional: Functional) -> None:
        self._functional, self.components = functional, functional.components
        self._by_spins = [libxc._get_xc(functional.code, spin) for spin in (0, 1)]

    def in_libxc(self, spins: int) -> Libxc:
        """For kernels. It is valid as long as this term lives."""
        parts = self._by_spins[spins - 1]
        return Libxc(parts.xc_arr, np.array(parts.facs, float))

    def __call__(self, rho: Floats) -> tuple[Floats, Floats]:
        """The energy per volume, and its derivative by the (spin, component, point) density."""
        energy, potential = np.zeros(count := rho.shape[2]), np.zeros(rho.shape)
        with_potential(self.in_libxc(len(rho)), rho, np.empty(ROWS * count), energy, potential)
        return energy, potential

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
