"""What a comment line can state: charge, multiplicity, columns and the cell."""

from __future__ import annotations

import math
import re

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line, parse_number, quoted
from scf.errors import InputError
from scf.inputs import statements
from scf.inputs.cell import UnitCell, check_occupancy
from scf.inputs.xyz.atom_line import Columns, LineError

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


def _statement(keys: str) -> re.Pattern[str]:
    """`key=1`, `"key": 1`, `key="1"`, or `key 1` with a whole number; never in a longer key."""
    return re.compile(
        rf"(?<![\w:.-])(?:{keys})"
        r"""(?:["']*\s*[=:]\s*["']*|\s+(?=[-+]?[0-9]+(?:[\s,;)]|$)))"""
        r"([-+]?\.?[0-9](?:[\w.+/-]|,(?=[0-9]))*|[-+](?![\w.])|"
        rf"""(?:nan|{"|".join(statements.MULTIPLETS)})\b)["']?""",
        re.I,
    )


_CHARGE = _statement(statements.CHARGE_KEYS)
_MULTIPLICITY = _statement(statements.MULTIPLICITY_KEYS)
_SPIN = _statement(f"({statements.MOMENT_KEYS}|{statements.UNCLEAR_SPIN_KEYS})")
_TWO_NUMBERS = re.compile(r"([-+]?[0-9]{1,2})[\s,;]+([1-9][0-9]?)[\s,;]*")
_PROPERTIES = re.compile(r"""\bproperties\s*=\s*["']?(\w+:[a-z]:[\w:.-]*)["']?""", re.I)


def stated_charge_and_multiplicity(line: Line) -> tuple[int | None, int | None]:
    """Each as the line states it, or None."""
    if match := _TWO_NUMBERS.fullmatch(line.text):
        return int(match[1]), int(match[2])
    return _stated(line, _CHARGE, "charge"), _stated(line, _MULTIPLICITY, "multiplicity")


def stated_spins(line: Line) -> dict[str, float]:
    """The values of the keys that speak of spin in other terms than the multiplicity."""
    values = {key: _number(field) for key, field in map(re.Match.groups, _outer(line, _SPIN))}
    return {key: math.nan if value is None else value for key, value in values.items()}


def declared_columns(line: Line) -> Columns:
    """The columns that `Properties=` of an extended xyz file declares, or the usual ones."""
    if not (match := _PROPERTIES.search(line.text)):
        return Columns()
    words = match[1].lower().split(":")
    if len(words) % 3 or not all(re.fullmatch("[1-9][0-9]{0,3}", size) for size in words[2::3]):
        raise LineError(line, "Properties= must list name:type:columns for each property")
    start, numbers, total = {}, [], 0
    for name, kind, size in zip(words[::3], words[1::3], map(int, words[2::3]), strict=True):
        start[name, size] = total
        if kind in ("r", "i") or name == "move_mask":
            numbers.append((name, total, size))
        total += size
    labels = [start[name, 1] for name in ("species", "z", "numbers") if (name, 1) in start]
    positions = [start[name, 3] for name in ("pos", "positions") if (name, 3) in start]
    if not labels or not positions:
        raise LineError(line, "Properties= needs species:S:1 (or Z:I:1) and pos:R:3")
    others = (
        (spelt, kind, slice(first, first + size))
        for spelt, kind, ((name, size), first) in zip(
            match[1].split(":")[::3], words[1::3], start.items(), strict=False
        )
        if name not in ("species", "z", "numbers", "pos", "positions")
    )
    return Columns(labels[0], positions[0], total, tuple(numbers), tuple(others))


def comment_stating(text: str, charge: int | None, multiplicity: int | None, columns: str) -> str:
    """`text` as the comment of a frame with this charge and multiplicity.

    `columns` is its `Properties=` entry, or empty for a plain frame.
    """
    text = " ".join(_PROPERTIES.sub("", text).split())
    if match := _TWO_NUMBERS.fullmatch(text):
        agrees = charge in (None, int(match[1])) and multiplicity in (None, int(match[2]))
        if agrees and not columns:
            return text
        text = f"charge={match[1]} multiplicity={match[2]}"
    for key, pattern, value in (
        ("charge", _CHARGE, charge),
        ("multiplicity", _MULTIPLICITY, multiplicity),
    ):
        if value is not None and set(map(_whole_number, pattern.findall(text))) != {value}:
            text = f"{pattern.sub('', text).strip()} {key}={value}".strip()
    return f"{columns} {text}".strip()


def _stated(line: Line, pattern: re.Pattern[str], what: str) -> int | None:
    values = set()
    for match in _outer(line, pattern):
        if (value := _whole_number(match[1])) is None:
            raise LineError(line, f"the {what} must be a whole number, not {quoted(match[1])}")
        values.add(value)
    if len(values) > 1:
        raise LineError(line, f"the {what} is stated as both {min(values)} and {max(values)}")
    return values.pop() if values else None


def _outer(line: Line, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """The statements outside the inner objects of JSON, which may describe just a fragment."""
    found, count = list(pattern.finditer(line.text)), line.text.count
    outer = [m for m in found if count("{", 0, m.start()) - count("}", 0, m.start()) < 2]
    if found and not outer:
        raise LineError(line, f"{quoted(found[0][0])} is nested; state it at the top level")
    return outer


def _whole_number(field: str) -> int | None:
    if trailing_sign := re.fullmatch(r"([0-9]+)([-+])", field):  # as in 2+
        field = trailing_sign[2] + trailing_sign[1]
    value = _number(field)
    return round(value) if value is not None and abs(value - round(value)) < 1e-6 else None


def _number(field: str) -> float | None:
    return statements.stated_number(field.replace(",", ".").rstrip("."))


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
