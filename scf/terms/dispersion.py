"""Grimme's D3 and D4 dispersion, from their packages."""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import atomic_number
from scf.errors import InputError, import_extra
from scf.inputs.functionals import Functional
from scf.terms.term import Contribution


class PairwiseDispersion:
    """A correction that depends on the geometry alone. Ghost atoms take no part."""

    def __init__(self, mol: Any, functional: Functional) -> None:
        real = np.flatnonzero(mol.atom_charges())
        numbers = np.array([atomic_number(mol.atom_symbol(i)) for i in real])
        centres, method = mol.atom_coords()[real], functional.dispersion_for
        is_d4 = functional.dispersion == "d4"
        package = import_extra("dftd4.interface" if is_d4 else "dftd3.interface", "dispersion")
        try:
            if is_d4:
                model = package.DispersionModel(numbers, centres, charge=mol.charge)
                parameters = package.DampingParam(method=method)
            else:
                model = package.DispersionModel(numbers, centres)
                is_zero = functional.dispersion == "d3zero"
                damping = package.ZeroDampingParam if is_zero else package.RationalDampingParam
                parameters = damping(method=method, atm=False)
            outcome = model.get_dispersion(parameters, grad=True)
        except RuntimeError as error:
            raise InputError(
                f"no {functional.dispersion} dispersion for {method!r}: {error}"
            ) from None
        self._energy, self._gradient = float(outcome["energy"]), np.zeros((mol.natm, 3))
        self._gradient[real] = outcome["gradient"]

    def __call__(self, density: Floats) -> Contribution:
        return Contribution({"dispersion": self._energy}, np.zeros(()))

    def gradient(self, density: Floats) -> Floats:
        """It came with the energy."""
        return self._gradient
