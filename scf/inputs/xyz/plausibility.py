"""Frames that can be read, but may not mean what they are read as."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.machinery.text import parse_number
from scf.inputs.geometry import Geometry, closest_pair, relative_bond_lengths
from scf.inputs.xyz.atom_line import LineError
from scf.inputs.xyz.frames import Frame

_PROTEIN_ATOM_NAME = re.compile(r"(CA|CD|CE|HE|HG|HO|ND|NE|NH|OG|SG)\d*")
_NOBLE_GASES = {"He", "Ne", "Ar", "Kr", "Xe", "Rn"}
_SHORTEST_BOND = 0.68  # Å; a little less than that of H2


def check_columns(frame: Frame) -> None:
    """Refuse the tables of other programs in which an index or a nuclear charge precedes x."""
    atoms = frame.atoms
    if len(atoms) < 2 or not _has_fourth_number(frame):
        return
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


def layout_warnings(frame: Frame, geometry: Geometry, in_bohr: bool) -> Iterator[str]:
    """The warnings that a frame deserves."""
    if len(frame.atoms) > 1 or geometry.cell:
        yield from _unit_warnings(geometry, in_bohr)
    named = [atom for atom in frame.atoms if _PROTEIN_ATOM_NAME.fullmatch(atom.label)]
    if named and {"C", "N"} & set(geometry.symbols):
        yield f"{named[0].label} is read as the element {named[0].symbol}, not as a PDB atom name"
    if _has_fourth_number(frame) and all(
        atom.fields[1] in ("0", "-1") and "." in atom.fields[4] for atom in frame.atoms
    ):
        yield "the column of 0 and -1 is read as x; remove it if it holds Gaussian's freeze codes"


def _unit_warnings(geometry: Geometry, in_bohr: bool) -> Iterator[str]:
    """Real bonds are 0.7 to 1.3 times the sum of the covalent radii; the units differ by 1.9."""
    lengths = relative_bond_lengths(geometry)
    if in_bohr and np.median(lengths) < 0.68:
        yield "the coordinates look like ångström but are read as bohr; check --unit"
    unbound = lengths.min() > 1.4 and np.median(lengths) * BOHR_IN_ANGSTROM < 1.3
    if not in_bohr and unbound and _could_be_in_bohr(geometry):
        yield "no two atoms are within a bond length; if the file is in bohr, pass --unit bohr"


def _could_be_in_bohr(geometry: Geometry) -> bool:
    """Not if that makes a bond shorter than any, as in H2+, or binds atoms of noble gases."""
    shortest = closest_pair(geometry)[2] * BOHR_IN_ANGSTROM
    return shortest > _SHORTEST_BOND and not set(geometry.symbols) <= _NOBLE_GASES


def _has_fourth_number(frame: Frame) -> bool:
    return frame.columns.total is None and all(
        len(atom.fields) > 4 and parse_number(atom.fields[4]) is not None for atom in frame.atoms
    )
