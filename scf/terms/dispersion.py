"""Grimme's D3 and D4 dispersion and the 3c methods' basis corrections, from their packages."""

from __future__ import annotations

from typing import Any

from scf.errors import InputError, import_extra
from scf.inputs.functionals import Functional
from scf.terms.geometric import GeometricTerm, real_atoms
from scf.terms.term import Term


def corrections(mol: Any, functional: Functional) -> list[Term]:
    """Those that belong to this functional."""
    terms: list[Term] = [PairwiseDispersion(mol, functional)] if functional.dispersion else []
    if functional.composite and (names := functional.composite.basis_correction):
        terms.append(_basis_correction(mol, *names))
    return terms


class PairwiseDispersion(GeometricTerm):
    """D3 or D4."""

    def __init__(self, mol: Any, functional: Functional) -> None:
        method, is_d4 = functional.dispersion_for, functional.dispersion == "d4"
        package = import_extra("dftd4.interface" if is_d4 else "dftd3.interface", "dispersion")
        try:
            model, parameters = (_d4 if is_d4 else _d3)(package, mol, functional)
            outcome = model.get_dispersion(parameters, grad=True)
        except RuntimeError as error:
            raise InputError(
                f"no {functional.dispersion} dispersion for {method!r}: {error}"
            ) from None
        super().__init__("dispersion", mol, outcome["energy"], outcome["gradient"])


def _d3(package: Any, mol: Any, functional: Functional) -> tuple[Any, Any]:
    is_zero = functional.dispersion == "d3zero"
    damping = package.ZeroDampingParam if is_zero else package.RationalDampingParam
    three_body = bool(functional.composite and functional.composite.three_body)
    parameters = damping(method=functional.dispersion_for, atm=three_body)
    return package.DispersionModel(*real_atoms(mol)), parameters


def _d4(package: Any, mol: Any, functional: Functional) -> tuple[Any, Any]:
    scaling = functional.composite and functional.composite.charge_scaling
    options = dict(zip(("ga", "gc"), scaling or (), strict=False))
    model = package.DispersionModel(*real_atoms(mol), charge=mol.charge, **options)
    return model, package.DampingParam(method=functional.dispersion_for)


def _basis_correction(mol: Any, method: str, basis: str) -> GeometricTerm:
    """The geometric counterpoise correction, or B97-3c's of short bonds."""
    package = import_extra("dftd3.interface", "dispersion")
    try:
        model = package.GeometricCounterpoise(*real_atoms(mol), method=method, basis=basis)
        outcome = model.get_counterpoise(grad=True)
    except RuntimeError as error:
        raise InputError(f"no basis correction for {method!r}: {error}") from None
    return GeometricTerm("basis_correction", mol, outcome["energy"], outcome["gradient"])
