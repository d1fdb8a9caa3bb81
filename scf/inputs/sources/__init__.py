"""Paths, ASE atoms and PySCF molecules as geometries."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library import BasisSetError, ElementBasis
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.named import is_known_name, named_basis
from integrals.library.records import Ecp, GthPotential, shells_from_pyscf
from integrals.library.text import printable
from scf.errors import InputError
from scf.inputs.geometry import Geometry
from scf.inputs.xyz import read_xyz

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A geometry, and what a PySCF Mole brings along for each of its atoms' labels.

    Attributes:
        labels: for each atom its element, or a Mole's label such as `H1`, with no mark for ghosts.
        stated_in: where the geometry's charge and multiplicity come from, for notes.
    """

    geometry: Geometry
    labels: tuple[str, ...]
    stated_in: str
    bases: dict[str, ElementBasis] = field(default_factory=dict)
    ecps: dict[str, Ecp] = field(default_factory=dict)
    pseudos: dict[str, GthPotential] = field(default_factory=dict)


def read_source(source: Any, unit: str) -> Source:
    """Anything that `build_molecule` takes. `unit` applies to files alone."""
    if isinstance(source, str | PathLike):
        source = _only_frame(source, unit)
    if isinstance(source, Geometry):
        return Source(source, source.symbols, "the comment line")
    if hasattr(source, "_bas"):
        return _from_mole(source)
    if hasattr(source, "get_chemical_symbols"):
        return _from_ase(source)
    raise InputError(
        f"expected a path, a Geometry, ASE Atoms or a PySCF Mole, not {type(source).__name__}"
    )


def ghost_label(label: str) -> str:
    """PySCF's label for the ghost of an atom."""
    return f"GHOST-{label}"


def _only_frame(path: str | PathLike[str], unit: str) -> Geometry:
    frames = read_xyz(path, unit)
    if len(frames) > 1:
        raise InputError(
            f"{printable(str(path))} holds {len(frames)} frames; "
            "pass one of those that scf.inputs.read_xyz returns"
        )
    return frames[0]


def _from_ase(atoms: Any) -> Source:
    if np.any(getattr(atoms, "pbc", False)):
        raise InputError("periodic cells are not supported; for a molecule set atoms.pbc = False")
    info = getattr(atoms, "info", {})
    geometry = Geometry(
        tuple(atoms.get_chemical_symbols()),
        np.asarray(atoms.get_positions()) / BOHR_IN_ANGSTROM,
        charge=info.get("charge", _whole_sum(atoms, "initial_charges")),
        multiplicity=info.get("multiplicity", info.get("mult")),
    )
    unpaired = _whole_sum(atoms, "initial_magmoms")
    if geometry.multiplicity is None and unpaired:
        geometry = replace(geometry, multiplicity=abs(unpaired) + 1)
    return Source(geometry, geometry.symbols, "the ASE Atoms")


def _whole_sum(atoms: Any, array: str) -> int | None:
    """The sum of a per-atom array if it is a whole number other than 0."""
    values = np.asarray(getattr(atoms, "arrays", {}).get(array, []), dtype=float)
    total = float(values.sum()) if values.ndim == 1 else 0.0
    return (round(total) or None) if abs(total - np.rint(total)) < 1e-3 else None


def _from_mole(original: Any) -> Source:
    mol = _usable_mole(original)
    own_labels = [label for label, _ in mol._atom]
    symbols = [_without_ghost(mol.atom_pure_symbol(atom)) for atom in range(mol.natm)]
    ghosts = tuple(i for i, label in enumerate(own_labels) if label != _without_ghost(label))
    geometry = Geometry(
        tuple(symbols),
        mol.atom_coords(),
        charge=mol.atom_charges().sum() - mol.nelectron,
        multiplicity=abs(mol.spin) + 1,
        ghosts=ghosts,
    )
    source = Source(geometry, tuple(map(_without_ghost, own_labels)), "")
    for atom, (own, symbol) in enumerate(zip(own_labels, symbols, strict=True)):
        label = ghost_label(source.labels[atom]) if atom in ghosts else own
        if label not in source.bases and mol.atom_nshells(atom):
            source.bases[label] = _own_basis(mol, own, symbol)
        if atom not in ghosts:
            _copy_potential(mol, atom, source)
    return source


def _usable_mole(mol: Any) -> Any:
    if hasattr(mol, "lattice_vectors"):
        raise InputError("periodic cells are not supported")
    if mol.cart:
        raise InputError("the Mole has Cartesian functions; build it with cart=False")
    if not mol._built or not mol.natm:
        raise InputError("the Mole has no atoms yet; call its build() first")
    if mol.nucmod:
        raise InputError("the Mole has a nuclear model; only point nuclei are supported")
    return mol


def _own_basis(mol: Any, label: str, symbol: str) -> ElementBasis:
    """A Mole's functions, and what its name for them says about the core."""
    keys = [label, _without_digits(label), _without_ghost(label), symbol]
    tables = [mol._basis[key] for key in keys if key in mol._basis]
    if not tables:
        raise InputError(f"the Mole has no record of the basis of {label}; call its build()")
    try:
        shells = shells_from_pyscf(tables[0])
    except ValueError as error:
        raise InputError(f"the Mole's basis for {label} cannot be used: {error}") from None
    name = mol.basis
    if isinstance(name, dict):
        name = next((name[key] for key in [*keys, "default"] if key in name), None)
    try:
        if isinstance(name, str) and is_known_name(name):
            return replace(named_basis(name, symbol), shells=shells)
    except BasisSetError:
        logger.debug("the library has no %s for %s", name, symbol)
    return ElementBasis("the Mole's basis", shells)


def _copy_potential(mol: Any, atom: int, source: Source) -> None:
    label = source.labels[atom]
    charge = ATOMIC_NUMBERS[source.geometry.symbols[atom]]
    if ecp := mol._ecp.get(label) or mol._ecp.get(_without_digits(label)):
        source.ecps[label] = ecp
        charge -= ecp[0]
    elif pseudo := mol._pseudo.get(label):
        source.pseudos[label] = pseudo
        charge = sum(pseudo[0])
    if charge != mol.atom_charge(atom):
        raise InputError(f"atom {atom + 1} of the Mole has an altered nuclear charge")


def _without_ghost(label: str) -> str:
    return label.removeprefix("GHOST-").removeprefix("X-")


def _without_digits(label: str) -> str:
    return "".join(character for character in label if not character.isdigit())
