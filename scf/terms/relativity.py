"""Scalar relativity by the exact two-component method for one electron, sfX2C-1e.

Liu and Peng, J. Chem. Phys. 131, 031104 (2009). The Hamiltonian and its derivative are PySCF's,
decoupled in the uncontracted basis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.scf import hf

from integrals.arrays import Floats
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution, FixedMatrix, total_of


def with_x2c(mean_field: Any) -> Any:
    """PySCF's object with this Hamiltonian, whichever variant its configuration names."""
    relativistic = mean_field.sfx2c1e()
    relativistic.with_x2c.set(approx="1e", xuncontract=True, basis=None)
    return relativistic


class ScalarRelativity(LinearTerm):
    """What X2C adds to the kinetic energy and the attraction of the nuclei."""

    def __init__(self, mol: Any) -> None:
        self._mol, self._plain = mol, hf.RHF(mol)
        self._x2c = with_x2c(self._plain)
        self._matrix = FixedMatrix(self._x2c.get_hcore() - self._plain.get_hcore())

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("scalar_relativity", density)

    def gradient(self, density: Floats) -> Floats:
        """The decoupling changes too."""
        x2c, plain = (each.nuc_grad_method().hcore_generator() for each in (self._x2c, self._plain))
        total = total_of(density)
        return np.array([np.tensordot(x2c(i) - plain(i), total) for i in range(self._mol.natm)])
