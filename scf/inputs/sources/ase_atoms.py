"""ASE's `Atoms`, read as the extended xyz file that ASE would write of them."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import quoted
from scf.errors import InputError
from scf.inputs import statements
from scf.inputs.cell import UnitCell, check_occupancy
from scf.inputs.geometry import Geometry
from scf.inputs.sources.record import Source

logger = logging.getLogger(__name__)

_SPIN_KEYS = f"{statements.MOMENT_KEYS}|{statements.UNCLEAR_SPIN_KEYS}"


def from_ase(atoms: Any) -> Source:
    """The atoms with the charge and spin of their `info`, arrays and calculator's results."""
    geometry = Geometry(
        tuple(atoms.get_chemical_symbols()),
        np.asarray(atoms.get_positions()) / BOHR_IN_ANGSTROM,
        cell=_cell(atoms),
        masses=tuple(getattr(atoms, "arrays", {}).get("masses", ())),
    )
    # ASE moves `charges`, `magmoms` and `magmom` to a calculator when it reads a file.
    results = getattr(getattr(atoms, "calc", None), "results", None) or {}
    info = getattr(atoms, "info", {})
    spins = _entries({"magmom": results.get("magmom"), **info}, _SPIN_KEYS)
    state = statements.stated_state(
        _stated(info, statements.CHARGE_KEYS, "charge"),
        _stated(info, statements.MULTIPLICITY_KEYS, "multiplicity"),
        {key: number for key, value in spins.items() if (number := _number(value)) is not None},
        _columns({**results, **getattr(atoms, "arrays", {})}, len(geometry.symbols)),
        is_crystal=bool(geometry.cell),
    )
    for warning in state.warnings:
        logger.warning("ASE Atoms: %s", warning)
    return Source(state.given_to(geometry), geometry.symbols, "the ASE Atoms")


def _cell(atoms: Any) -> UnitCell | None:
    """ASE puts the commonest element on a shared site, and keeps the occupancies aside."""
    if not np.any(getattr(atoms, "pbc", False)):
        return None
    sites = atoms.info.get("occupancy")
    for site in sites.values() if isinstance(sites, Mapping) else ():
        for symbol, occupancy in site.items():
            if (number := _number(occupancy)) is not None:
                check_occupancy(f"a site of {symbol}", number)
    return UnitCell(np.asarray(atoms.cell) / BOHR_IN_ANGSTROM, tuple(atoms.pbc))


def _entries(info: Mapping[Any, Any], keys: str) -> dict[str, Any]:
    return {
        key: value
        for key, value in info.items()
        if value is not None and re.fullmatch(keys, str(key), re.I)
    }


def _stated(info: Mapping[Any, Any], keys: str, what: str) -> int | None:
    values = set()
    for value in _entries(info, keys).values():
        number = _number(value)
        if number is None or abs(number - round(number)) >= 1e-6:
            raise InputError(f"the {what} must be a whole number, not {quoted(str(value))}")
        values.add(round(number))
    if len(values) > 1:
        raise InputError(f"atoms.info states the {what} as both {min(values)} and {max(values)}")
    return values.pop() if values else None


def _number(value: Any) -> float | None:
    """A finite number, also as text or as an array of one."""
    return statements.stated_number(str(value).strip("[] "))


def _columns(arrays: Mapping[str, Any], n_atoms: int) -> dict[str, Floats]:
    names = *statements.CHARGE_COLUMNS, *statements.MOMENT_COLUMNS
    found = {name: np.asarray(arrays[name]) for name in names if name in arrays}
    return {
        name: values.astype(float)
        for name, values in found.items()
        if values.dtype.kind in "iuf" and values.shape[:1] == (n_atoms,)
    }
