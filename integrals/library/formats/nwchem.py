"""NWChem's format: `O SP` above each table, in BASIS and ECP blocks or bare."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from integrals.library.formats.cursor import Contents, Cursor, Entry
from integrals.library.records import shells_to_pyscf
from integrals.shells import Shell

LETTERS = "SPDFGHIKL"
_OPTIONS = {"spherical", "cartesian", "print", "noprint", "segment", "nosegment", "rel"}


def read(cursor: Cursor) -> Contents:
    """All blocks of a file."""
    contents = Contents()
    while cursor.peek():
        keyword = cursor.peek().split()[0].upper()
        if keyword == "ECP":
            cursor.take()
            read_ecp_block(cursor, contents)
        elif keyword == "SO":  # spin-orbit terms, which a scalar calculation does not use
            while cursor.take("END")[0].upper() != "END":
                pass
        elif keyword == "END":
            cursor.take()
        else:
            contents.entries += _read_basis_block(cursor)
    return contents


def read_ecp_block(cursor: Cursor, contents: Contents) -> None:
    """The lines after `ECP`, up to and with `END`."""
    cores: dict[str, int] = {}
    terms: dict[str, list[tuple[int, int, float, float]]] = {}
    channels = {"UL": -1} | {letter: l for l, letter in enumerate(LETTERS[:6])}
    while (fields := cursor.take("the END of the ECP"))[0].upper() != "END":
        element, kind = cursor.element(fields[0]), "".join(fields[1:2]).upper()
        element_terms = terms.setdefault(element, [])
        if kind == "NELEC" and len(fields) == 3 and element not in cores:
            cores[element] = cursor.count(fields[2])
        elif kind in channels and len(fields) == 2:
            if any(l == channels[kind] for l, *_ in element_terms):
                cursor.fail(f"the ECP for {element} has this channel twice")
            while cursor.at_number():
                element_terms.append(cursor.ecp_term(channels[kind]))
        else:
            cursor.unexpected(f"one '{element} nelec N' and channels such as '{element} ul'")
    for element, element_terms in terms.items():
        if element not in cores:
            cursor.fail(f"the ECP for {element} lacks its 'nelec' line")
        contents.add_ecp(cursor, element, cores[element], element_terms)


def write(shells_by_element: Mapping[str, Iterable[Shell]], name: str) -> str:
    """One BASIS block."""
    lines = [f"# {name}", 'BASIS "ao basis" SPHERICAL']
    for element, shells in shells_by_element.items():
        lines.append(f"#BASIS SET: {element}")  # PySCF finds an element by this comment
        for l, *rows in shells_to_pyscf(shells):
            lines.append(f"{element}    {LETTERS[l]}")
            lines += [" ".join(f"{value!r:>24}" for value in row) for row in rows]
    return "\n".join([*lines, "END", ""])


def _read_basis_block(cursor: Cursor) -> list[Entry]:
    opened = cursor.peek().split()[0].upper() == "BASIS"
    words = re.findall(r'"[^"]*"|\S+', " ".join(cursor.take()[1:])) if opened else []
    names = tuple(word.strip('"') for word in words if word.lower() not in _OPTIONS)
    cartesian = "cartesian" in (word.lower() for word in words)
    shells: dict[str, list[Shell]] = {}
    while cursor.peek() and cursor.peek().split()[0].upper() not in ("END", "ECP", "BASIS", "SO"):
        element, new = _read_shell(cursor)
        shells.setdefault(element, []).extend(new)
    if opened and not cursor.peek():
        cursor.fail("the BASIS block has no END; is the file cut short?")
    return [
        Entry(element, names or ("ao basis",), element_shells.copy, cartesian)
        for element, element_shells in shells.items()
    ]


def _read_shell(cursor: Cursor) -> tuple[str, list[Shell]]:
    fields = cursor.take()
    if len(fields) != 2 or fields[1].upper() not in (*LETTERS, "SP", "SPD"):
        cursor.unexpected("an element and a shell, such as 'O S'")
    element = cursor.element(fields[0])
    column_l = [LETTERS.index(letter) for letter in fields[1].upper()]
    rows = [cursor.primitive(len(column_l) + 1 if len(column_l) > 1 else None)]
    while cursor.at_number():
        rows.append(cursor.primitive(len(rows[0])))
    if len(column_l) == 1:
        column_l *= len(rows[0]) - 1
    return element, cursor.shells(column_l, rows)
