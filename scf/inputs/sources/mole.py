"""A PySCF `Mole` or `Cell`, read from the tables with which PySCF would compute it.

The records `basis` and `ecp` from which those were once built need not match them: not in a sum of
two molecules, for one, or in a decontracted one.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.library import BasisSetError, ElementBasis
from integrals.library.elements import ATOMIC_NUMBERS, element_of
from integrals.library.loading import is_known_name, named_basis
from integrals.library.records import Ecp, GthPotential, ecp_from_terms, shells_from_pyscf
from integrals.shells import Shell, primitive_norms
from scf.errors import InputError
from scf.inputs.cell import cell_of, crystal_of
from scf.inputs.geometry import Geometry
from scf.inputs.sources.record import Source, ghost_label, unused_label, without_ghost
from scf.inputs.statements import opposed

logger = logging.getLogger(__name__)

_UNSTATED = np.zeros(119)  # masses; PySCF would look its own up by the charge outside an ECP

Table = tuple[tuple[int, tuple[float, ...], tuple[float, ...]], ...]
"""For each shell its l, its exponents, and the weights of one function after another."""


class _Atom(NamedTuple):
    """All that an atom has but its place. `label` is the Mole's, with any mark for a ghost."""

    label: str
    functions: Table
    ecp: Ecp | None
    pseudo: GthPotential | None


def from_mole(mol: Any) -> Source:
    """The atoms, with the functions and potentials that the Mole's tables hold."""
    _check_usable(mol)
    geometry = _geometry(mol)
    atoms = [_read_atom(mol, index, geometry) for index in range(mol.natm)]
    source = Source(geometry, _distinct_labels(atoms), "")
    for index, (label, atom) in enumerate(zip(source.labels, atoms, strict=True)):
        key = ghost_label(label) if index in geometry.ghosts else label
        if key not in source.bases and atom.functions:
            source.bases[key] = _basis(mol, atom)
        if atom.ecp:
            source.ecps[key] = atom.ecp
        if atom.pseudo:
            source.pseudos[key] = atom.pseudo
    return source


def _check_usable(mol: Any) -> None:
    from pyscf.gto import PTR_ZETA

    if mol.cart:
        raise InputError("the Mole has Cartesian functions; build it with cart=False")
    if not mol._built or not mol.natm or len(mol._atom) != mol.natm:
        raise InputError("the Mole has no atoms yet; call its build() first")
    if mol._env[mol._atm[:, PTR_ZETA]].any():
        raise InputError("the Mole has a nuclear model; only point nuclei are supported")
    if mol.omega:
        raise InputError(
            f"the Mole has omega = {mol.omega:g}, which screens all repulsion between electrons; "
            "set it to 0, and use the option omega for that of a range-separated hybrid"
        )
    if (np.diff(mol._bas[:, 0]) < 0).any():
        raise InputError("the Mole's shells are not in the order of its atoms")


def _geometry(mol: Any) -> Geometry:
    labels = [label for label, _ in mol._atom]
    moments = np.asarray([] if mol.magmom is None else mol.magmom, dtype=float)
    start = tuple(moments.tolist()) if moments.shape == (mol.natm,) and moments.any() else ()
    cell = cell_of(mol)
    is_spin_stated = bool(mol.spin) if cell else not vars(mol).get("_free_spin")
    if crystal := crystal_of(mol):
        start = start or crystal.moments
        is_spin_stated = crystal.fixed_spin or abs(mol.spin) > 1
    return Geometry(
        tuple(map(element_of, labels)),
        mol.atom_coords(),
        charge=mol.atom_charges().sum() - mol.nelectron,
        multiplicity=abs(mol.spin) + 1 if is_spin_stated else None,
        ghosts=tuple(i for i, label in enumerate(labels) if label != without_ghost(label)),
        cell=cell,
        moments=start if cell else opposed(start),
        masses=tuple(mol.atom_mass_list(mass_table=_UNSTATED)) if mol.nucprop else (),
    )


def _read_atom(mol: Any, index: int, geometry: Geometry) -> _Atom:
    label, charge, is_ghost = mol._atom[index][0], mol.atom_charge(index), index in geometry.ghosts
    number = 0 if is_ghost else ATOMIC_NUMBERS[geometry.symbols[index]]
    ecp, pseudo = ecp_of(mol, index, int(number - charge)), mol._pseudo.get(label)
    if is_ghost and ecp:
        raise InputError(f"atom {index + 1} of the Mole is a ghost with an ECP; remove the ECP")
    if ecp and pseudo:
        raise InputError(f"atom {index + 1} of the Mole has both an ECP and a pseudopotential")
    pseudo = None if is_ghost else pseudo
    if charge != (sum(pseudo[0]) if pseudo else number - (ecp[0] if ecp else 0)) or charge > number:
        cause = "; atoms of one label share a pseudopotential" if mol._pseudo else ""
        raise InputError(f"atom {index + 1} of the Mole has an altered nuclear charge{cause}")
    return _Atom(label, shell_table(mol, index), ecp, pseudo)


def _distinct_labels(atoms: list[_Atom]) -> tuple[str, ...]:
    """The labels without marks for ghosts. Unlike atoms of one label get numbers of their own."""
    taken = {without_ghost(atom.label) for atom in atoms}
    kinds: dict[tuple[str, bool], list[tuple[_Atom, str]]] = {}
    labels = []
    for atom in atoms:
        bare = without_ghost(atom.label)
        known = kinds.setdefault((bare, bare == atom.label), [])
        label = next((name for other, name in known if other[1:] == atom[1:]), None)
        if label is None:
            label = unused_label(bare, taken) if known else bare
            known.append((atom, label))
            taken.add(label)
        labels.append(label)
    return tuple(labels)


def _basis(mol: Any, atom: _Atom) -> ElementBasis:
    """An atom's functions, and what the Mole's name for them says about the core."""
    element = element_of(atom.label)
    records = [record for label, record in mol._basis.items() if element_of(label) == element]
    try:
        shells = shells_of(atom.functions, records)
    except ValueError as error:
        raise InputError(f"the Mole's basis for {atom.label} cannot be used: {error}") from None
    named = _named_set(mol.basis, atom.label)
    if named is None or not _is_drawn_from(shells, named):
        return ElementBasis("the Mole's basis", shells)
    if _size(shells) < _size(named.shells):
        logger.warning(
            "the Mole has %d of the %d functions of %s on %s; pass it as basis to have them all",
            *(_size(shells), _size(named.shells), named.name, atom.label),
        )
    return replace(named, shells=shells)


def _named_set(name: Any, label: str) -> ElementBasis | None:
    """The set that a Mole's `basis` names for a label, in PySCF's order of looking."""
    element = element_of(label)
    if isinstance(name, dict):
        names = {str(key).upper(): choice for key, choice in name.items()}
        prefix = label.removesuffix(without_ghost(label))
        keys = label, "default", prefix + element, without_ghost(label), element
        sets = (_named_set(names.get(key.upper()), label) for key in keys if key.upper() in names)
        return next(sets, None)
    try:
        return named_basis(name, element) if isinstance(name, str) and is_known_name(name) else None
    except BasisSetError:
        return None


def _is_drawn_from(shells: Iterable[Shell], named: ElementBasis) -> bool:
    """Whether the set has all their exponents: a name outlives the functions that it stood for."""
    close = np.isclose(_exponents(shells)[:, None], _exponents(named.shells), rtol=1e-5, atol=0)
    return bool(close.any(axis=1).all())


def _exponents(shells: Iterable[Shell]) -> Floats:
    return np.concatenate([shell.exponents for shell in shells])


def _size(shells: Iterable[Shell]) -> int:
    return sum((2 * shell.l + 1) * shell.coefficients.shape[1] for shell in shells)


def shell_table(mol: Any, atom: int) -> Table:
    """The functions on an atom."""
    return _read(mol._bas[mol._bas[:, 0] == atom], mol._env)


def shells_of(table: Table, records: list[Any]) -> tuple[Shell, ...]:
    """The shells in a table. One of `records` that gives just this table spares the rounding."""
    from pyscf.gto import make_bas_env

    for record in records:
        if len(record) == len(table) and _read(*make_bas_env(record)) == table:
            return shells_from_pyscf(record)
    return tuple(_shell(*row) for row in table)


def ecp_of(mol: Any, atom: int, core: int) -> Ecp | None:
    """The ECP on an atom, without spin-orbit terms."""
    terms = [
        (l, power, float(mol._env[alphas + i]), float(mol._env[weights + i]))
        for owner, l, depth, power, spin_orbit, alphas, weights, _ in mol._ecpbas.tolist()
        if owner == atom and not spin_orbit
        for i in range(depth)
    ]
    return ecp_from_terms(core, terms) if terms else None


def _read(rows: Indices, values: Floats) -> Table:
    return tuple(
        (
            l,
            tuple(values[alphas : alphas + depth].tolist()),
            tuple(values[weights : weights + depth * count].tolist()),
        )
        for _, l, depth, count, _, alphas, weights, _ in rows.tolist()
    )


def _shell(l: int, exponents: tuple[float, ...], weights: tuple[float, ...]) -> Shell:
    raw = Shell(l, exponents, np.reshape(weights, (-1, len(exponents))).T)
    return Shell(l, exponents, raw.coefficients / primitive_norms(l, raw.exponents)[:, None])
