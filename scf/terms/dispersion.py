"""Dispersion: Grimme's D3 and D4 from their packages, and VV10 from PySCF's kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import dft

from integrals.arrays import Floats
from integrals.basis import Basis, sum_by_atom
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


class NonLocalCorrelation:
    """VV10 on one of PySCF's grids."""

    def __init__(self, mol: Any, functional: Functional, level: int) -> None:
        self._mol, self._code, self._grid = mol, functional.code, dft.Grids(mol)
        self._grid.level = level
        self._grid.build(with_non0tab=True)

    def __call__(self, density: Floats) -> Contribution:
        total = density.sum(axis=0)
        _, energy, matrix = dft.numint.NumInt().nr_nlc_vxc(self._mol, self._grid, self._code, total)
        return Contribution({"non_local_correlation": energy}, matrix)

    def gradient(self, density: Floats) -> Floats:
        """With the moving grid."""
        from pyscf.grad import rks

        total, mol = density.sum(axis=0), self._mol
        of_grid, slopes = rks.get_nlc_vxc_full_response(
            dft.numint.NumInt(), mol, self._grid, self._code, total
        )
        by_function = 2 * np.einsum("xab,ab->ax", slopes, total)
        return of_grid + sum_by_atom(Basis.from_pyscf(mol), by_function)
