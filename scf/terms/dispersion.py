"""Grimme's D3 and D4 dispersion and the 3c methods' basis corrections, from their packages."""

from __future__ import annotations

import logging
from collections.abc import Container
from typing import Any

import numpy as np
from pyscf.data.elements import ELEMENTS

from scf.errors import InputError, import_extra
from scf.inputs.cell import crystal_of
from scf.inputs.functionals import Functional
from scf.terms.geometric import GeometricTerm, real_atoms
from scf.terms.term import Term

log = logging.getLogger(__name__)

# Those that the packages get wrong when they are asked by name.
_OWN_PARAMETERS: dict[tuple[str, str | None], dict[str, float]] = {
    # dftd4 holds the published s9 = 2, but its switch for the three-body term resets it to 1.
    ("r2scan-3c", "d4"): {"s8": 0.0, "s9": 2.0, "a1": 0.42, "a2": 5.65},
    # dftd3 repeats a number of a neighbouring row: B97-1's s8, and M11's a2. These are the values
    # of Goerigk et al., Phys. Chem. Chem. Phys. 19, 32184 (2017), as QCEngine records them.
    ("b972", "d3zero"): {"s8": 2.4661, "s9": 0.0, "rs6": 1.7066},
    ("tauhcthhyb", "d3bj"): {"s8": 0.9585, "s9": 0.0, "a1": 0.0, "a2": 6.2303},
}

# For other elements dftd3 gives zero or infinity, or ends the process.
_D3_ELEMENTS = range(1, 104)
_COUNTERPOISE_ELEMENTS = {*range(1, 87), *range(90, 95)}
_MORE_VACUUM = 30.0  # bohr; with far more, the Ewald sum of dftd4 loses its accuracy


def corrections(mol: Any, functional: Functional) -> list[Term]:
    """Those that belong to this functional."""
    terms: list[Term] = [PairwiseDispersion(mol, functional)] if functional.dispersion else []
    method = functional.composite
    if method and method.basis_correction:
        terms.append(_basis_correction(mol, *method.basis_correction))
    if method and method.basis and not mol.atom_charges().all():
        log.warning(
            "The corrections of %s already allow for the error of its basis set, and ghost atoms "
            "take no part in them. A counterpoise correction with ghosts corrects it twice.",
            method.name,
        )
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
        virial = outcome["virial"] if crystal_of(mol) else None
        super().__init__("dispersion", mol, outcome["energy"], outcome["gradient"], virial)


def _d3(package: Any, mol: Any, functional: Functional) -> tuple[Any, Any]:
    _check_elements(mol, _D3_ELEMENTS, "D3 dispersion")
    is_zero = functional.dispersion == "d3zero"
    damping = package.ZeroDampingParam if is_zero else package.RationalDampingParam
    three_body = bool(functional.composite and functional.composite.three_body)
    parameters = damping(**_parameters(functional, atm=three_body))
    return package.DispersionModel(**_structure(mol)), parameters


def _d4(package: Any, mol: Any, functional: Functional) -> tuple[Any, Any]:
    scaling = functional.composite and functional.composite.charge_scaling
    options = dict(zip(("ga", "gc"), scaling or (), strict=False))
    model = package.DispersionModel(**_structure(mol), charge=mol.charge, **options)
    return model, package.DampingParam(**_parameters(functional))


def _structure(mol: Any) -> dict[str, Any]:
    """The atoms and the cell, in the one form that both packages get right.

    dftd4 sums its charges over few cells, so it needs the shortest vectors, and it repeats a slab
    across the vacuum. dftd3 wraps atoms across the vacuum, so they must lie in its middle.
    """
    numbers, places = real_atoms(mol)
    if not (crystal := crystal_of(mol)):
        return {"numbers": numbers, "positions": places}
    vectors, periodic = crystal.cell.shortest(), np.array(crystal.cell.periodic)
    for axis in np.flatnonzero(~periodic):
        length = np.linalg.norm(vectors[axis])
        normal = vectors[axis] / length
        vectors[axis], heights = (length + _MORE_VACUUM) * normal, places @ normal
        places = places + 0.5 * (vectors[axis] - (heights.min() + heights.max()) * normal)
    return {"numbers": numbers, "positions": places, "lattice": vectors, "periodic": periodic}


def _parameters(functional: Functional, **options: bool) -> dict[str, Any]:
    """The keywords of the damping: its values if we hold them, and else its name with `options`."""
    method = functional.dispersion_for
    return _OWN_PARAMETERS.get((method, functional.dispersion)) or {"method": method, **options}


def _basis_correction(mol: Any, method: str, basis: str) -> GeometricTerm:
    """The geometric counterpoise correction, or B97-3c's of short bonds."""
    if method != "b973c":
        _check_elements(mol, _COUNTERPOISE_ELEMENTS, "the geometric counterpoise correction")
    package = import_extra("dftd3.interface", "dispersion")
    try:
        model = package.GeometricCounterpoise(*real_atoms(mol), method=method, basis=basis)
        outcome = model.get_counterpoise(grad=True)
    except RuntimeError as error:
        raise InputError(f"no basis correction for {method!r}: {error}") from None
    return GeometricTerm("basis_correction", mol, outcome["energy"], outcome["gradient"])


def _check_elements(mol: Any, known: Container[int], correction: str) -> None:
    for number in real_atoms(mol)[0].tolist():
        if number not in known:
            raise InputError(f"{correction} has no parameters for {ELEMENTS[number]}")
