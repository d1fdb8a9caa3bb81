"""VASP's POSCAR and CONTCAR, read by ASE once what it would guess or overlook is checked."""

from __future__ import annotations

import io
import re

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import standard_symbol
from integrals.machinery.text import Line, parse_number, quoted
from scf.errors import InputError
from scf.inputs.cell import Frozen, UnitCell
from scf.inputs.geometry import MAX_ATOMS, Geometry

_HEADER = 7  # lines after the title: scale, three vectors, names, counts, Direct or Cartesian


def parse_poscar(lines: list[Line], name: str) -> Geometry:
    """The one geometry. Velocities are left out."""
    from ase.io.vasp import read_vasp

    rows = [Line(n, re.split("[!#]", text)[0]) for n, text in lines if n > 1]
    if len(rows) < _HEADER:
        raise InputError("the POSCAR ends before its atoms")
    vectors = np.array([_three_numbers(row, "a cell vector") for row in rows[1:4]])
    UnitCell(vectors / BOHR_IN_ANGSTROM)  # refuses a flat one, which no scale gives a volume
    symbols, counts = _elements(rows[4], rows[5])
    start = _HEADER + rows[6].text.lower().startswith("s")
    atoms = _atom_rows(rows[start:], sum(counts))
    if not re.match("[dck]", (mode := rows[start - 1]).text, re.I):
        raise InputError(f"line {mode.number} must say Direct or Cartesian")
    table = [_scale(rows[0], vectors), *vectors, symbols, counts, [mode.text]]
    table += [_three_numbers(row, "a position") for row in atoms]
    text = "".join("\n" + " ".join(map(str, row)) for row in table)
    read = read_vasp(io.StringIO(text))
    return Geometry(
        tuple(read.symbols),
        read.positions / BOHR_IN_ANGSTROM,
        cell=UnitCell(read.cell.array / BOHR_IN_ANGSTROM),
        frozen=Frozen.of(list(map(_flags, atoms)), along_cell=True) if start > _HEADER else None,
        source=name,
        lines=tuple(row.number for row in atoms),
    )


def _leading_numbers(row: Line) -> list[float]:
    numbers = []
    for field in row.text.split():
        if (number := parse_number(field)) is None:
            break
        numbers.append(number)
    return numbers


def _three_numbers(row: Line, what: str) -> list[float]:
    if len(numbers := _leading_numbers(row)) < 3:
        raise InputError(f"line {row.number} must hold {what}, not {quoted(row.text)}")
    return numbers[:3]


def _flags(row: Line) -> list[str]:
    """Those of selective dynamics. An atom without any is free."""
    flags = row.text.split()[3:6]
    if len(flags) in (1, 2) and flags[0].strip(".").upper() in ("T", "F"):
        raise InputError(f"line {row.number} must hold three flags, not {quoted(row.text)}")
    return flags if len(flags) == 3 else ["T"]


def _scale(row: Line, vectors: Floats) -> list[float]:
    """A negative one is the volume. ASE would reach it by inverting a left-handed cell."""
    scale = _leading_numbers(row)
    if len(scale) == 1 and scale[0] < 0:
        return [float(np.cbrt(abs(scale[0] / np.linalg.det(vectors))))]
    if len(scale) not in (1, 3) or min(scale) <= 0:
        raise InputError(f"line {row.number} must hold the scale, not {quoted(row.text)}")
    return scale


def _elements(names: Line, numbers: Line) -> tuple[list[str], list[int]]:
    """The elements and their counts. A name may be that of a POTCAR, such as `Fe_pv/1a2b`."""
    if _leading_numbers(names):
        raise InputError(f"the POSCAR has no element names; add them above line {names.number}")
    symbols = []
    for word in names.text.split():
        if not (symbol := standard_symbol(re.split("[_/]", word)[0])):
            raise InputError(f"unknown element {quoted(word)} on line {names.number}")
        symbols.append(symbol)
    counts = _leading_numbers(numbers)
    if len(counts) != len(symbols) or any(count < 0 or count % 1 for count in counts):
        raise InputError(f"line {numbers.number} must count the atoms of {len(symbols)} element(s)")
    if sum(counts) > MAX_ATOMS:
        raise InputError(f"the atom count is above the limit of {MAX_ATOMS:,}")
    return symbols, list(map(int, counts))


def _atom_rows(rows: list[Line], count: int) -> list[Line]:
    """A CONTCAR's velocities follow only after a blank line or a heading."""
    if len(rows) < count:
        raise InputError(f"the POSCAR counts {count} atoms, but {len(rows)} follow")
    is_adjacent = 0 < count < len(rows) and rows[count].number == rows[count - 1].number + 1
    if is_adjacent and len(_leading_numbers(rows[count])) >= 3:
        raise InputError(f"line {rows[count].number} holds more atoms than the count of {count}")
    return rows[:count]
