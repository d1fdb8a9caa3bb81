"""What a coarse grid gets wrong of the free atoms, taken back.

Most of its error is in each atom's core, where the integrand is nearly that of the free atom. That
one is spherical, and its integral is known. The correction leaves a third of the forces' error.
"""

from __future__ import annotations

import numpy as np
from pyscf.dft import libxc

from integrals.arrays import Floats
from scf.terms.crystal.neutral_atoms import Atom, Atoms, NeutralAtoms
from scf.terms.grid.atomic import treutler
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.on_grid import Integrand
from scf.terms.term import Contribution

_RADII = 300
_STEP = 1e-5  # bohr


class AtomicQuadrature(Integrand):
    """Σ_A ∫ f_A, less the same on the grid. It does not depend on the density."""

    name = NeutralAtoms.name

    def __init__(self, atoms: Atoms, grid: PeriodicGrid) -> None:
        self._grid, self._field = grid, atoms.summed(_free_integrand)
        super().__init__(np.zeros(()), -self._field.values(grid.points))
        radii, steps = treutler(_RADII, 1)
        integrals = [self._field.of_one_atom(kind, radii) for kind in atoms.kind_of_atom]
        self._exact = float(np.sum(integrals, axis=0) @ (4 * np.pi * radii**2 * steps))

    def rest(self, rho: Floats) -> Contribution:
        return Contribution({self.name: self._exact}, np.zeros(()))

    def explicit_gradient(self, rho: Floats) -> Floats:
        grid = self._grid
        return grid.moving(*self._field.gradient(grid.points, -grid.weights))


def _free_integrand(atom: Atom, r: Floats) -> Floats:
    """ρ0 (u + ε). PBE's ε is near enough to that of any functional."""
    rho = atom.density(r).clip(0)
    slope = (atom.density(r + _STEP) - atom.density(r - _STEP)) / (2 * _STEP)
    per_electron = libxc.eval_xc1("pbe", np.array([rho, slope, 0 * r, 0 * r]), 0, 0)[0]
    return rho * (atom.short_range(r) + per_electron)
