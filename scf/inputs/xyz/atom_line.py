"""One atom's line: its fields, its label and its coordinates."""

from __future__ import annotations

import re
from typing import NamedTuple

from integrals.library.elements import SYMBOLS, standard_symbol
from integrals.machinery.text import Line, parse_number, quoted

_GHOST = re.compile(r"(?:@|ghost[-_:]|x[-_:](?=[a-z]))(.+)|gh\((.+)\)", re.I)
_LABEL = re.compile(r"([a-z]{1,2})(?:[-_:(]?[0-9][\w')]*)?", re.I | re.A)
_DECIMAL_COMMA = re.compile(r"[^,.]*,[^,.]*")


class LineError(Exception):
    """What is wrong with a line. The reader adds the name of the file."""

    def __init__(self, line: Line, cause: str) -> None:
        super().__init__(f"line {line.number}: {cause}")


class Columns(NamedTuple):
    """Where the label and x stand, and the number of fields if the file declares it.

    `numbers` has the name, the first field and the width of each declared numerical property.
    `others` has the name as it is spelt, the type and the fields of all but label and position.
    """

    label: int = 0
    x: int = 1
    total: int | None = None
    numbers: tuple[tuple[str, int, int], ...] = ()
    others: tuple[tuple[str, str, slice], ...] = ()


class Atom(NamedTuple):
    """An atom as its line gives it, in the file's unit of length."""

    line: Line
    fields: list[str]
    label: str
    symbol: str
    ghost: bool
    position: list[float]


def read_atom(line: Line, columns: Columns) -> Atom:
    """The atom on a line."""
    fields = split_fields(line, columns.total or 4)
    if columns.total and len(fields) != columns.total:
        raise LineError(line, f"Properties= gives {columns.total} columns, found {len(fields)}")
    if fields and re.fullmatch(r"tv|vec[123]", fields[0], re.I):
        raise LineError(line, "this is a lattice vector; state a periodic cell by Lattice= above")
    if len(fields) < 4:
        raise LineError(line, f"expected an element and x, y, z, found {quoted(line.text)}")
    label = fields[columns.label]
    ghost = _GHOST.fullmatch(label)
    symbol = _element((ghost[1] or ghost[2]) if ghost else label)
    if symbol is None:
        raise LineError(line, f"unknown element {quoted(label)}")
    position = [_coordinate(line, field) for field in fields[columns.x : columns.x + 3]]
    return Atom(line, fields, label, symbol, bool(ghost), position)


def try_atom(line: Line, columns: Columns) -> Atom | None:
    """The atom on a line, or None if the line is anything else."""
    try:
        return read_atom(line, columns)
    except LineError:
        return None


def resembles_atom(line: Line) -> bool:
    """Whether a line was probably meant as an atom, be it well formed or not."""
    label, *rest = re.split(r"[\s,;]+", line.text.replace('"', ""))
    n_numbers = sum(parse_number(field) is not None for field in rest)
    if label.isdigit():  # with one number after it, this is a charge and a multiplicity
        return n_numbers >= 2
    if _element(label) or _GHOST.fullmatch(label):
        return bool(rest) and bool(re.match(r"[-+.*0-9]|nan$|inf$", rest[0], re.I))
    return n_numbers >= 3


def split_fields(line: Line, needed: int) -> list[str]:
    """Fields between spaces or semicolons if there are enough, and else between commas too."""
    text = line.text.replace('"', " ").strip().rstrip(",; \t")
    if re.search(r"[,;]\s*[,;]", text):
        raise LineError(line, "a field is empty")
    fields = [field.strip(",") for field in re.split(r"[\s;]+", text) if field.strip(",")]
    decimal = all(_DECIMAL_COMMA.fullmatch(field) for field in fields[:needed] if "," in field)
    if len(fields) >= needed and "," not in fields[0] and decimal:
        return [field.replace(",", ".") for field in fields]
    fields = [part for field in fields for part in field.split(",")]
    if len(fields) > needed and "." not in text:
        raise LineError(line, "commas could be separators or decimal marks; use decimal points")
    return fields


def _element(label: str) -> str | None:
    if number := re.fullmatch(r"([0-9]{1,3})(?:\.0*)?", label):
        return SYMBOLS[int(number[1]) - 1] if 1 <= int(number[1]) <= len(SYMBOLS) else None
    if not (match := _LABEL.fullmatch(label)):
        return None
    return "H" if match[1].upper() in ("D", "T") else standard_symbol(match[1])


def _coordinate(line: Line, field: str) -> float:
    value = parse_number(field)
    if value is None:
        raise LineError(line, f"the coordinate {quoted(field)} is not a finite number")
    return value
