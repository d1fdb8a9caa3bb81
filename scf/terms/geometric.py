"""Energies that depend on the geometry alone. Ghost atoms take no part in them."""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.library.elements import atomic_number
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution


def real_atoms(mol: Any) -> tuple[Indices, Floats]:
    """The atomic numbers and the places of all but the ghosts."""
    real = np.flatnonzero(mol.atom_charges())
    return np.array([atomic_number(mol.atom_symbol(i)) for i in real]), mol.atom_coords()[real]


class GeometricTerm(LinearTerm):
    """An energy that is known already, with its gradient by the real atoms."""

    def __init__(
        self, name: str, mol: Any, energy: float, gradient: Any, virial: Floats | None = None
    ) -> None:
        self._value = Contribution({name: float(energy)}, np.zeros(()))
        self._gradient = np.zeros((mol.natm, 3))
        self._gradient[mol.atom_charges() != 0] = gradient
        if virial is not None:
            self._gradient = np.vstack([self._gradient, virial])

    def __call__(self, density: Floats) -> Contribution:
        return self._value

    def gradient(self, density: Floats) -> Floats:
        """It came with the energy."""
        return self._gradient
