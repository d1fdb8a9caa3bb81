"""Fixed potentials from outside the molecule: embedding charges and a uniform field."""

from __future__ import annotations

from typing import Any

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import sum_by_atom
from integrals.potential import ChargeCoulomb, Charges
from integrals.potential.products import Products
from scf.inputs.point_charges import PointCharges
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution, FixedMatrix, total_of


class Embedding(LinearTerm):
    """Electrons and nuclei among fixed charges, whose energy with each other is left out."""

    def __init__(self, mol: Any, products: Products, given: PointCharges) -> None:
        self._charges, self._strengths = Charges(given.positions, given.exponents), given.charges
        self._nuclei, self._numbers = Charges(mol.atom_coords()), mol.atom_charges().astype(float)
        self._coulomb = ChargeCoulomb(products, self._charges)
        self._matrix = FixedMatrix(self._coulomb.matrix(-self._strengths))
        self._constant = self._numbers @ self._nuclei.potential(self._charges, self._strengths)

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("point_charges", density, float(self._constant))

    def gradient(self, density: Floats) -> Floats:
        """The functions and the nuclei move."""
        on_nuclei = self._numbers[:, None] * self._nuclei.gradient(self._charges, self._strengths)
        return self._coulomb.gradients(-self._strengths, total_of(density))[0] + on_nuclei

    def forces_on_charges(self, density: Floats) -> Floats:
        """Those of the electrons and the nuclei."""
        of_electrons = self._coulomb.potential(total_of(density), deriv=1)
        of_nuclei = self._charges.gradient(self._nuclei, self._numbers)
        return self._strengths[:, None] * (of_electrons - of_nuclei)


class UniformField(LinearTerm):
    """-μ·F, with the dipole about the origin."""

    def __init__(self, mol: Any, basis: Basis, field: Floats) -> None:
        self._basis, self._field = basis, field
        self._on_nuclei = -np.outer(mol.atom_charges(), field)
        self._constant = float(np.vdot(self._on_nuclei, basis.centres))
        self._matrix = FixedMatrix(np.tensordot(field, integrals.multipole(basis, order=1), 1))

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("electric_field", density, self._constant)

    def gradient(self, density: Floats) -> Floats:
        """The functions and the nuclei move."""
        slopes = integrals.multipole(self._basis, order=1, deriv=True)[1]
        by_function = 2 * np.einsum("xiab,ab->axi", slopes, total_of(density)) @ self._field
        return sum_by_atom(self._basis, by_function) + self._on_nuclei
