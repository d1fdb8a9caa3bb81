"""A semi-local functional on the points of a block, by libxc, from within a kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pyscf.dft import libxc

from integrals.arrays import Floats
from integrals.compiled.foreign import foreign
from integrals.compiled.jit import kernel, subroutine
from integrals.compiled.scratch import shaped
from scf.terms.grid.contraction import TAU

ROWS = 8
"""Of its work array: the energy per electron, then derivatives by ρ, σ = ∇ρ·∇ρ' and τ."""

assert len(libxc._itrf.LIBXC_eval_xc.argtypes) == 10, "this PySCF calls libxc in another way"
_eval_xc = foreign(libxc._itrf.LIBXC_eval_xc)


class Libxc(NamedTuple):
    """The address of a functional's parts, which PySCF keeps, and their factors."""

    address: int
    factors: Floats


NO_FUNCTIONAL = Libxc(0, np.empty(0))


def _add_potential(xc: Libxc, rho: Floats, work: Floats, energy: Floats, potential: Floats) -> None:
    """Add the energy per volume, and its derivative by the (spin, component, point) density."""
    spins, components, count = rho.shape
    size = 1 + spins + (2 * spins - 1) * (components > 1) + spins * (components > TAU)
    rows = shaped(work, size, count)
    for i in range(rows.size):
        work[i] = 0.0
    parts = len(xc.factors), np.uint64(xc.address), xc.factors
    _eval_xc((*parts, spins - 1, 1, components, count, size, rho, rows))
    for spin in range(spins):
        for p in range(count):
            energy[p] += rows[0, p] * rho[spin, 0, p]
            potential[spin, 0, p] += rows[1 + spin, p]
        for c in range(1, min(components, TAU)):
            for p in range(count):
                potential[spin, c, p] += 2 * rows[1 + spins + 2 * spin, p] * rho[spin, c, p]
                potential[spin, c, p] += rows[4, p] * rho[1 - spin, c, p] if spins == 2 else 0.0
        for p in range(count if components > TAU else 0):
            potential[spin, TAU, p] += rows[size - spins + spin, p]


add_potential, with_potential = subroutine(_add_potential), kernel(_add_potential)
