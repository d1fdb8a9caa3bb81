"""A file of point charges, read as it states. Where it has two readings, it is refused."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line, parse_number, quoted
from scf.inputs.geometry import bohr_per_unit
from scf.inputs.xyz.atom_line import LineError, split_fields

logger = logging.getLogger(__name__)

_COUNT = re.compile(r'"?([0-9]{1,9})"?[\s,;]*')
_STARTS_AS_ROW = re.compile(r'"?[-+.0-9]\S*([\s,;"]+[-+.0-9]|$)')
_SPREADSHEET_ERROR = re.compile(r"[^#!]*(#[A-Z/0]+[!?]|#N/?[AV]\b)")
_USUAL_CHARGE, _LARGE_CHARGE = 2.0, 4.0

XYZQ = ("x", "y", "z", "q")
EXPONENT = "exponent"
LABELS = frozenset(
    {"element", "symbol", "species", "atom", "name", "label", "type", "id", "index", "ignore"}
)
"""Columns that say nothing about the potential."""

BOHR_PER_UNIT = {
    "bohr": 1.0,
    "angstrom": 1 / BOHR_IN_ANGSTROM,
    "nm": 10 / BOHR_IN_ANGSTROM,
    "pm": 0.01 / BOHR_IN_ANGSTROM,
}

_SYNONYMS = {
    **dict.fromkeys(("charge", "charges", "chg", "chrg"), "charge"),
    **dict.fromkeys(("exponents", "exp", "alpha", "zeta"), EXPONENT),
}
_FILLERS = re.compile(r"in|and|then|e|columns?|format|units?|partial|pos(itions?)?|coord\w*")
_AXIS = re.compile(r"(?:r|pos|coord)?([xyz])(?:pos|coord)?")
_UNITS = {
    "bohr": r"bohrs?|a0",
    "angstrom": r"[aå]ngstr(?:o|ö|oe)ms?|angs?|å|(?-i:(?<=[(\[/])A|(?<=in )A)",
    "nm": r"nm|nanomet(?:er|re)s?",
    "pm": r"(?-i:pm)|picomet(?:er|re)s?",
    "atomic units": r"a\.u\.?|(?-i:au|AU)|atomic units?",
}
_UNIT = re.compile(
    rf"(?<!\w)(?:{'|'.join(f'({pattern})' for pattern in _UNITS.values())})(?!\w)", re.I
)
# Such as "within 5 Å", "from nm", "1/bohr" and "bohr^-2", none of which is the unit of a position.
_OTHER_QUANTITY = re.compile(
    rf"\b(?:[0-9]+|from|not)[\s/-]*{_UNIT.pattern}"
    rf"|{_UNIT.pattern}[\^*({{]*(?:-[0-9]|⁻)[^\s,;]*",
    re.I,
)
_OF_POSITIONS = re.compile(r"(\b([xyz]|pos\w*|coord\w*|units?|all)(\W+(are|in))*|^\W*(in)?)\W*$")


@dataclass(frozen=True)
class _Parts:
    """A file's lines by their role. `titles` are the remarks that are not marked as comments."""

    count: Line | None
    titles: list[Line]
    remarks: list[Line]
    rows: list[Line]


def read_charge_table(lines: Iterable[Line], name: str, unit: str) -> tuple[Floats, list[Line]]:
    """Rows of x, y, z in bohr, charge and exponent, with their lines.

    `unit` applies unless the file states one, and `name` stands for the file in the log.
    """
    parts = _divide(lines)
    if parts.count and (count := int(parts.count.text)) != len(parts.rows):
        raise LineError(
            parts.count, f"the file announces {count} charges, but holds {len(parts.rows)}"
        )
    if not parts.rows:
        return np.empty((0, 5)), []
    named, stated_unit = _stated_columns(parts), _stated_unit(parts.remarks)
    columns = named or XYZQ
    table = np.array([_row(line, columns) for line in parts.rows])
    if not named and _starts_with_charges(table):
        logger.warning(
            "%s is read as x y z q, but its first column looks like the charges; "
            "add the line 'q x y z' or 'x y z q' above them",
            name,
        )
    if parts.count and columns[0] == "q" and not stated_unit:
        if len(columns) > 4 and columns[4] in LABELS:
            raise LineError(
                parts.rows[0],
                f"the positions could be in bohr, as xtb writes them, or in {unit}; "
                "add 'in bohr' or 'in angstrom' to the heading",
            )
        logger.info("%s states no unit, and is read in %s like the geometry", name, unit)
    if stated_unit:
        logger.info("%s states that its positions are in %s", name, stated_unit)
    with np.errstate(over="ignore"):  # what is too large is refused later
        table[:, :3] *= BOHR_PER_UNIT[stated_unit] if stated_unit else bohr_per_unit(unit)
    return table, parts.rows


def _divide(lines: Iterable[Line]) -> _Parts:
    count, titles, remarks = None, [], []
    rows: list[Line] = []
    for line in lines:
        if cell := _SPREADSHEET_ERROR.match(line.text):  # as a comment, it would hide its row
            raise LineError(line, f"{quoted(cell[1])} is a spreadsheet's error, not a number")
        text, *comment = (part.strip() for part in re.split("[#!]", line.text, maxsplit=1))
        if comment:
            remarks.append(Line(line.number, comment[0]))
        if not text.strip(',;" \t'):
            continue
        if not rows and not count and (match := _COUNT.fullmatch(text)):
            count = Line(line.number, match[1])
        elif rows or _resembles_row(text):
            rows.append(Line(line.number, text))
        else:
            titles.append(Line(line.number, text))
    return _Parts(count, titles, sorted(titles + remarks), rows)


def _resembles_row(text: str) -> bool:
    is_number = [parse_number(field) is not None for field in re.split(r'[\s,;"]+', text) if field]
    return bool(_STARTS_AS_ROW.match(text)) or sum(is_number) >= max(3, len(is_number) / 2)


def _stated_columns(parts: _Parts) -> tuple[str, ...] | None:
    """None stands for a file of bare rows, which has our own order."""
    width, found = len(_fields(parts.rows[0])), None
    for remark in parts.remarks:
        if not (columns := named_columns(remark, width)):
            continue
        if found not in (None, columns):
            raise LineError(remark, "the columns were named otherwise above; keep one heading")
        for column in set(columns) - {*XYZQ, EXPONENT, *LABELS}:
            raise LineError(
                remark,
                f"the column {quoted(column)} cannot be used; call it 'ignore' to leave it out, "
                "or 'exponent' if it is that of a Gaussian",
            )
        found = columns
    if not found and parts.count:
        raise LineError(
            parts.count,
            "the rows after a count could be x y z q or q x y z; name the columns on the next "
            "line: 'x y z q', or 'q x y z in angstrom' for ORCA, or 'q x y z in bohr' for xtb",
        )
    for title in parts.titles:
        if not found and _words_beside_unit(title):
            raise LineError(
                title,
                f"expected charges, or a heading such as 'x y z q', not {quoted(title.text)}",
            )
    return found


def _words_beside_unit(title: Line) -> bool:
    return not named_units(title) or len(re.findall(r"\w+", title.text)) > 3


def _stated_unit(remarks: list[Line]) -> str | None:
    found = {unit: remark for remark in remarks for unit in named_units(remark)}
    lengths = sorted(found.keys() & BOHR_PER_UNIT)
    if len(lengths) > 1:
        raise LineError(
            max(found[unit] for unit in lengths),
            f"the unit is stated as both {lengths[0]} and {lengths[1]}; keep that of the positions",
        )
    if found and not lengths:
        raise LineError(
            found["atomic units"],
            "atomic units could mean the charges alone or the positions too; "
            "write 'in bohr' or 'in angstrom'",
        )
    return lengths[0] if lengths else None


def _fields(line: Line) -> list[str]:
    fields = split_fields(Line(line.number, f"X {line.text}"), 5)[1:]  # as if it were an atom
    spaced = re.split(r"[\s;]+", line.text)
    if (
        len(fields) > len(spaced) > 1
        and re.search(r"[0-9],[0-9]", line.text)
        and not (re.search(r",\s|\s,", line.text) or '"' in line.text)
    ):
        raise LineError(line, "commas could be separators or part of a number; use decimal points")
    return fields


def _row(line: Line, columns: tuple[str, ...]) -> list[float]:
    fields = _fields(line)
    if columns == XYZQ and len(fields) == 5:
        columns = (*XYZQ, EXPONENT)
    elif columns[-1] == EXPONENT and len(fields) == len(columns) - 1:
        columns = columns[:-1]
    expected = f"expected {' '.join(columns)}"
    if len(fields) != len(columns):
        hint = "; name each column in a heading, as 'exponent', 'element' or 'ignore'"
        raise LineError(
            line, f"{expected}, not {quoted(line.text)}{hint * (len(fields) > len(columns))}"
        )
    numbers = {EXPONENT: np.inf}
    for column, field in zip(columns, fields, strict=True):
        if column not in LABELS:
            if (number := parse_number(field)) is None:
                raise LineError(line, f"{quoted(field)} is not a finite number; {expected}")
            numbers[column] = number
    return [numbers[column] for column in (*XYZQ, EXPONENT)]


def _starts_with_charges(table: Floats) -> bool:
    """Charges are small, add up to a whole number and repeat. Coordinates seldom do."""
    first, fourth = table[:, 0], table[:, 3]
    if not first.all() or abs(first).max() > _LARGE_CHARGE:
        return False
    return bool(
        abs(fourth).max() > max(_USUAL_CHARGE, abs(first).max())
        or not fourth.any()
        or (_is_whole(first.sum()) and not _is_whole(fourth.sum()) and abs(first).max() < 1)
        or 1 < len(set(first)) <= len(set(fourth)) / 3
    )


def _is_whole(total: float) -> bool:
    return abs(total - np.rint(total)) < 2e-3


def named_columns(remark: Line, width: int) -> tuple[str, ...] | None:
    """The columns that a remark names, in a file whose first row has `width` fields."""
    words = _words(remark.text)
    if not {"x", "y", "z"} <= set(words):
        return None
    is_heading = len(words) == width and len(set(words) - {"ignore"}) >= 4
    if "q" not in words and words.count("charge") == 1:
        words[words.index("charge")] = "q"
    elif "q" not in words and words[:3] == ["x", "y", "z"] and width == len(words) == 4:
        return XYZQ
    if is_heading and all(words.count(name) == 1 for name in XYZQ):
        return tuple(words)
    places = [place for place, word in enumerate(words) if word in (*XYZQ, EXPONENT)]
    named = tuple(words[place] for place in places)
    is_complete = sorted(named) in (sorted(XYZQ), sorted([*XYZQ, EXPONENT]))
    if is_complete and places[-1] - places[0] < len(places):
        return named
    if named[:4] != XYZQ and (is_heading or "q" in named):
        raise LineError(
            remark,
            f"cannot tell the columns from {quoted(remark.text)}; "
            "name them alone, such as 'x y z q' or 'q x y z'",
        )
    return None


def named_units(remark: Line) -> set[str]:
    """The units of length that a remark names. Atomic units may also be those of the charge."""
    text = _OTHER_QUANTITY.sub(" ", remark.text.replace("_", " "))
    units = set()
    for match in _UNIT.finditer(text):
        unit = next(name for name, found in zip(_UNITS, match.groups(), strict=True) if found)
        before = text[: match.start()].lower()
        if unit != "atomic units":
            units.add(unit)
        elif _OF_POSITIONS.search(before):
            units.add("bohr")
        elif not re.search(r"\b(charges?|exponents?)(\W+(are|in))*\W*$", before):
            units.add(unit)
    return units


def _words(text: str) -> list[str]:
    """Those that could name a column, without units and fillers."""
    text = _UNIT.sub(" ", _OTHER_QUANTITY.sub(" ", text.replace("_", " "))).lower()
    text = re.sub(r"\b(?:q\W*xyz|xyz\W*q)\b", lambda match: " ".join(match[0]), text)
    words = re.findall(r"[^\W\d]\w*", text)
    words = [axis[1] if (axis := _AXIS.fullmatch(word)) else word for word in words]
    return [_SYNONYMS.get(word, word) for word in words if not _FILLERS.fullmatch(word)]
