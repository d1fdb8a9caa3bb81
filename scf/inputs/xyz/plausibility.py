"""Frames that can be read, but may not mean what they are read as."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.machinery.text import parse_number
from scf.errors import InputError
from scf.inputs.geometry import Geometry, closest_pair, relative_bond_lengths
from scf.inputs.xyz.atom_line import LineError
from scf.inputs.xyz.frames import Frame

ATOM_NAME = re.compile(r"(C[ADEMNOS]|H[EFGOS]|N[ABDEHO]|O[GS]|P[AB]|SG)(?![a-z])", re.I)
"""The symbols that proteins and force fields also use as names for atoms of their first letter."""

_BONDED = 1.15  # the longest usual bond, over the sum of the covalent radii
_NOBLE_GASES = {"He", "Ne", "Ar", "Kr", "Xe", "Rn"}
_SHORTEST_BOND = 0.68  # Å; a little less than that of H2


def check_columns(frame: Frame) -> None:
    """Refuse the tables of other programs whose columns are not an element and x, y, z."""
    atoms = frame.atoms
    if re.match(r"atoms\. timestep:", frame.comment.text, re.I) and atoms[0].label.isdigit():
        raise LineError(atoms[0].line, "LAMMPS numbers types, not elements; write their symbols")
    if len(atoms) < 2 or not _has_fourth_number(frame):
        return
    if all(atom.fields[1] in ("0", "-1") and "." in atom.fields[4] for atom in atoms):
        raise LineError(
            atoms[0].line,
            "the column of 0 and -1 could be x or Gaussian's freeze codes; "
            "remove it, or write x with a decimal point",
        )
    serial = [str(i + 1) for i in range(len(atoms))]
    if (
        all(atom.position[0] == ATOMIC_NUMBERS[atom.symbol] for atom in atoms)
        or [atom.fields[1] for atom in atoms] == serial
        or [atom.label for atom in atoms] == serial
    ):
        raise LineError(
            atoms[0].line,
            "a column of indices or nuclear charges seems to precede x; "
            "remove it, or declare the columns with Properties=",
        )


def check_names(geometry: Geometry, labels: Sequence[str], advice: str) -> None:
    """Refuse a label such as CA that is read as calcium where it is bonded as carbon would be."""
    named = [
        atom
        for atom, (label, symbol) in enumerate(zip(labels, geometry.symbols, strict=True))
        if label[:2] != symbol == label[:2].capitalize() and ATOM_NAME.match(label)
    ]
    if not named:
        return
    light = tuple(symbol[0] if i in named else symbol for i, symbol in enumerate(geometry.symbols))
    is_bonded = bonded_as(light, geometry)
    for atom in named:
        if is_bonded[atom]:
            raise InputError(
                f"{geometry.locate(atom)}: {labels[atom]} spells {geometry.symbols[atom]} but is "
                f"bonded like {light[atom]}; {advice}"
            )


def bonded_as(symbols: Sequence[str], geometry: Geometry) -> list[bool]:
    """For each atom, whether it would have a bond if the atoms were of these elements.

    Those beyond chlorine get its radius, so that no contact between metals counts.
    """
    light = tuple(symbol if ATOMIC_NUMBERS[symbol] < 17 else "Cl" for symbol in symbols)
    return list(relative_bond_lengths(replace(geometry, symbols=light)) < _BONDED)


def unit_warnings(geometry: Geometry, in_bohr: bool) -> Iterator[str]:
    """Real bonds are 0.7 to 1.3 times the sum of the covalent radii; the units differ by 1.9.

    A few atoms, or those of one element, may well be stretched on purpose. A larger molecule whose
    bonds are all right in bohr is refused.
    """
    if len(geometry.symbols) < 2 and not geometry.cell:
        return
    lengths = relative_bond_lengths(geometry)
    if in_bohr and np.median(lengths) < 0.68:
        yield "the coordinates look like ångström but are read as bohr; check --unit"
    unbound = lengths.min() > 1.4 and np.median(lengths) * BOHR_IN_ANGSTROM < 1.3
    is_stated = re.search("[aå]ngstr[oö]m", geometry.comment, re.I)
    if not (in_bohr or is_stated) and unbound and _could_be_in_bohr(geometry):
        elements = set(geometry.symbols)
        is_compound = len(lengths) > 3 and len(elements) > 1 and not elements & _NOBLE_GASES
        if is_compound and lengths.max() * BOHR_IN_ANGSTROM < _BONDED:
            raise InputError(
                f"{geometry.source}: the bonds have their lengths only in bohr; "
                "pass --unit bohr, or write angstrom in the comment line"
            )
        yield "no two atoms are within a bond length; if the file is in bohr, pass --unit bohr"


def _could_be_in_bohr(geometry: Geometry) -> bool:
    """Not if that makes a bond shorter than any, as in H2+, or binds atoms of noble gases."""
    shortest = closest_pair(geometry)[2] * BOHR_IN_ANGSTROM
    return shortest > _SHORTEST_BOND and not set(geometry.symbols) <= _NOBLE_GASES


def _has_fourth_number(frame: Frame) -> bool:
    return frame.columns.total is None and all(
        len(atom.fields) > 4 and parse_number(atom.fields[4]) is not None for atom in frame.atoms
    )
