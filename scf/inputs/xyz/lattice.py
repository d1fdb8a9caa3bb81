"""The cell in the comment line of an extended xyz file: `Lattice=` or `cell=`, and `pbc=`."""

from __future__ import annotations

import re

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line, parse_number, quoted
from scf.errors import InputError
from scf.inputs.cell import UnitCell, check_occupancy
from scf.inputs.xyz.atom_line import LineError

_TRUE, _FALSE = ("t", "true", "1", "yes"), ("f", "false", "0", "no")
_ENCLOSED = r""""+[^"=]*"+|'[^'=]*'|\[[^=:]*\]|\{[^}=]*\}|\([^=:]*\)"""
_FLAG = "|".join(_TRUE + _FALSE)
_VALUE = rf"\s*({_ENCLOSED}|(?:[-+.0-9]\S*\s*)*)"
_LATTICE = re.compile(rf"\blattice\s*={_VALUE}", re.I)
_CELL = re.compile(  # these words have other uses, so they count only before three numbers
    r"""\b(?:lattice|(?:unit_?)?cell|box)(?:_vectors|\(abcABC\))?["']*\s*[=:]"""
    rf"(?=(?:[^\w=:]*+[0-9][-+0-9e]*+(?:\.[-+0-9e]*+)?+){{3}}|\s*\{{){_VALUE}",
    re.I,
)
_PBC = re.compile(
    rf"""\bpbc["']*\s*(?:=|:(?=\W*(?:{_FLAG})\b))\s*"""
    rf"""({_ENCLOSED}|[^\s"']+(?:[\s,;]+(?:{_FLAG})\b(?!=)){{0,2}}|\S+)""",
    re.I,
)
_OCCUPANCIES = re.compile(r'\boccupancy="_JSON (.*?\}\})')  # as ASE saves those of a CIF


def stated_cell(line: Line, scale: float) -> UnitCell | None:
    """As in ASE, a `Lattice=` is periodic unless `pbc=` says otherwise. `scale` gives bohr."""
    lattices = _LATTICE.findall(line.text) or _CELL.findall(line.text)
    flags = _PBC.findall(line.text)
    periodic = _periodic(line, flags[0]) if flags else [bool(lattices)] * 3
    if len(set(flags)) > 1 or (any(periodic) and len(set(lattices)) > 1):
        raise LineError(line, "the cell is stated twice; keep one Lattice= and one pbc=")
    if not any(periodic):
        return None
    if not lattices:
        raise LineError(line, 'pbc= is periodic, but there is no Lattice="ax ay az bx ... cz"')
    vectors = np.reshape([scale * number for number in _nine_numbers(line, lattices[0])], (3, 3))
    try:
        for value in re.findall(r": *([0-9]+\.?[0-9]*)", "".join(_OCCUPANCIES.findall(line.text))):
            check_occupancy("a site", float(value))
        return UnitCell(vectors, (periodic[0], periodic[1], periodic[2]))
    except InputError as error:
        raise LineError(line, str(error)) from None


def comment_with_cell(text: str, cell: UnitCell | None) -> str:
    """`text` stating this cell and no other. The box around a molecule stays."""
    flags = _PBC.search(text)
    if cell is None and flags and set(_words(flags[1])) <= set(_FALSE):
        return text
    text = _PBC.sub("", _CELL.sub("", _LATTICE.sub("", text))).strip()
    if cell is None:
        return text
    lattice = " ".join(f"{value:z.12f}" for value in cell.vectors.ravel() * BOHR_IN_ANGSTROM)
    pbc = " ".join("T" if flag else "F" for flag in cell.periodic)
    return f'Lattice="{lattice}" pbc="{pbc}" {" ".join(text.split())}'.strip()


def _words(value: str) -> list[str]:
    return re.findall(r"\w+", value.lower())


def _periodic(line: Line, value: str) -> list[bool]:
    words = _words(value)
    if words and set(words) <= set(_FALSE):
        return [False] * 3
    if len(words) not in (1, 3) or not set(words) <= {*_TRUE, *_FALSE}:
        raise LineError(line, f'pbc= needs three flags such as "T T F", not {quoted(value)}')
    return [word in _TRUE for word in words] * (3 // len(words))


def _nine_numbers(line: Line, value: str) -> list[float]:
    """Commas are decimal marks if other separators already give nine fields."""
    text = re.sub(r"""["'\[\]{}();]|,(?![-+.0-9])""", " ", value)
    fields = text.replace(",", "." if len(text.split()) == 9 else " ").split()
    numbers = [number for field in fields if (number := parse_number(field)) is not None]
    if not len(fields) == len(numbers) == 9:
        raise LineError(
            line,
            f"Lattice= needs nine numbers in quotes, as does any other cell, not {quoted(value)}; "
            'a molecule needs pbc="F F F"',
        )
    return numbers
