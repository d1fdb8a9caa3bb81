"""What a heading or a comment in a file of charges states: the columns and the unit."""

from __future__ import annotations

import re

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line, quoted
from scf.inputs.xyz.atom_line import LineError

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
