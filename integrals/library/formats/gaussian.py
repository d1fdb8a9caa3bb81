"""Gaussian94's format: `O 0` above each element's shells or ECP, and `****` below the shells."""

from __future__ import annotations

import re

from integrals.library.formats.cursor import Contents, Cursor, Entry
from integrals.shells import Shell

_LETTERS = "SPDFGHIJK"
_SHELL_TYPES = {letter: [l] for l, letter in enumerate(_LETTERS)} | {
    "SP": [0, 1],
    "L": [0, 1],
    "SPD": [0, 1, 2],
}
_ECP_HEADER = re.compile(r"\S+\s+[0-9]+\s+[0-9]+")


def read(cursor: Cursor) -> Contents:
    """All elements of a file."""
    contents = Contents()
    cartesian = False
    while cursor.peek():
        fields = cursor.take()
        if len(fields) == 1 and fields[0].lower() in ("****", "spherical", "cartesian"):
            cartesian = cartesian or fields[0].lower() == "cartesian"
            continue
        if len(fields) < 2 or fields[-1] != "0":
            cursor.unexpected("elements and a zero, such as 'O 0'")
        elements = [cursor.element(field.removeprefix("-")) for field in fields[:-1]]
        # `S 3 1` is a shell; an ECP's header is followed by a title and not by numbers.
        if _ECP_HEADER.fullmatch(cursor.peek()) and not cursor.at(cursor.position + 1).at_number():
            core, terms = _read_ecp(cursor)
            for element in elements:
                contents.add_ecp(cursor, element, core, terms)
        else:
            shells = _read_shells(cursor)
            contents.entries += [Entry(one, (), shells.copy, cartesian) for one in elements]
    return contents


def _read_shells(cursor: Cursor) -> list[Shell]:
    shells = []
    while (fields := cursor.take("'****'")) != ["****"]:
        column_l = _SHELL_TYPES.get(fields[0].upper())
        if column_l is None or len(fields) not in (3, 4):
            cursor.unexpected("a shell such as 'S 3 1.00', or '****'")
        scale = cursor.number(fields[2])
        if not 1e-3 <= scale <= 1e3:
            cursor.fail(f"the scale factor {scale:g} is out of range")
        rows = [cursor.primitive(len(column_l) + 1) for _ in range(cursor.count(fields[1]))]
        shells += cursor.shells(column_l, [[row[0] * scale**2, *row[1:]] for row in rows])
    if not shells:
        cursor.fail("the element has no shells")
    return shells


def _read_ecp(cursor: Cursor) -> tuple[int, list[tuple[int, int, float, float]]]:
    top_l, core = map(cursor.count, cursor.take()[1:])
    if top_l > 6:
        cursor.fail("an ECP can have projectors up to h")
    terms = []
    for l in range(-1, top_l):
        if not cursor.at_number():  # the channel's title, which may be blank
            cursor.take("a channel of the ECP")
        size = cursor.count(" ".join(cursor.take("the number of terms")))
        terms += [cursor.ecp_term(l) for _ in range(size)]
    return core, terms
