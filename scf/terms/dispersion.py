"""Grimme's D3 and D4 dispersion and the 3c methods' basis corrections, from their packages."""

from __future__ import annotations

import logging
from collections.abc import Container
from typing import Any

import numpy as np
from pyscf.data.elements import ELEMENTS

from integrals.arrays import Floats, Indices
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
_VACUUM = 60.0  # bohr, the reach of dftd4's pairs
_VACUUM_STEP = 10.0  # so that the cell does not follow small moves of the atoms

# The supercell in which the Ewald sum of dftd4 is good to 0.1 µHa per atom.
_LEAST_LENGTH = 16.0  # bohr, of its longest edge
_LEAST_ASPECT = 0.4  # its other edges over that one
_MOST_ATOMS = 600  # the derivatives of the charges cost the cube of this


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
            outcome = (_d4 if is_d4 else _d3)(package, mol, functional)
        except RuntimeError as error:
            raise InputError(
                f"no {functional.dispersion} dispersion for {method!r}: {error}"
            ) from None
        virial = outcome["virial"] if crystal_of(mol) else None
        super().__init__("dispersion", mol, outcome["energy"], outcome["gradient"], virial)


def _d3(package: Any, mol: Any, functional: Functional) -> dict[str, Any]:
    _check_elements(mol, _D3_ELEMENTS, "D3 dispersion")
    is_zero = functional.dispersion == "d3zero"
    damping = package.ZeroDampingParam if is_zero else package.RationalDampingParam
    three_body = bool(functional.composite and functional.composite.three_body)
    parameters = damping(**_parameters(functional, atm=three_body))
    return package.DispersionModel(**_structure(mol)).get_dispersion(parameters, grad=True)


def _d4(package: Any, mol: Any, functional: Functional) -> dict[str, Any]:
    """A crystal's pairs come from a supercell. The costly three-body term needs no charges."""
    scaling = functional.composite and functional.composite.charge_scaling
    options = dict(zip(("ga", "gc"), scaling or (), strict=False))
    structure, parameters = _structure(mol), _parameters(functional)

    def per_cell(atoms: dict[str, Any], damping: dict[str, Any], cells: int = 1) -> dict[str, Any]:
        model = package.DispersionModel(**atoms, charge=mol.charge, **options)
        outcome = model.get_dispersion(package.DampingParam(**damping), grad=True)
        outcome["gradient"] = outcome["gradient"].reshape(cells, -1, 3).sum(axis=0)
        return {name: value / cells for name, value in outcome.items()}

    whole = per_cell(structure, parameters)
    if not crystal_of(mol):
        return whole
    counts = _repeats(structure["lattice"], structure["periodic"], len(structure["numbers"]))
    if counts.prod() == 1:
        return whole
    pairs = parameters | ({"atm": False} if "method" in parameters else {"s9": 0.0})
    rough = per_cell(structure, pairs)
    fine = per_cell(_repeated(structure, counts), pairs, counts.prod())
    return {name: whole[name] - rough[name] + fine[name] for name in whole}


def _repeats(vectors: Floats, periodic: Any, atoms: int) -> Indices:
    """How often to repeat each vector, for dftd4 to find the atoms' charges.

    Its Ewald sum ends at the second cell and at the second wave along each vector. So the cell
    must be neither small nor thin. The third wave along the longest vector still matters, but
    has no weight if that vector is repeated an even number of times. Where the supercell would
    be too large, this doubling goes first, and then some of the width.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    longest = lengths.argmax()
    even = 2 * np.ceil(_LEAST_LENGTH / 2 / lengths[longest])
    for times in (even if periodic[longest] else 1, 1):
        counts = np.ceil(_LEAST_ASPECT * times * lengths[longest] / lengths)
        counts[longest], counts[~periodic] = times, 1
        if (room := _MOST_ATOMS / (atoms * counts.prod())) >= 1:
            return counts.astype(int)
    return np.maximum(counts * room**0.5, 1).astype(int)


def _repeated(structure: dict[str, Any], counts: Indices) -> dict[str, Any]:
    """The supercell, with its atoms cell by cell."""
    shifts = np.array(list(np.ndindex(*counts))) @ structure["lattice"]
    return structure | {
        "numbers": np.tile(structure["numbers"], len(shifts)),
        "positions": (shifts[:, None] + structure["positions"]).reshape(-1, 3),
        "lattice": counts[:, None] * structure["lattice"],
    }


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
        normal = vectors[axis] / np.linalg.norm(vectors[axis])
        heights = places @ normal
        vectors[axis] = (_VACUUM + _VACUUM_STEP * (np.ptp(heights) // _VACUUM_STEP + 1)) * normal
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
