"""CP2K's formats for basis sets and GTH pseudopotentials: `O NAME ALIAS` above each entry."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from integrals.library.formats.cursor import MAX_PRIMITIVES, Contents, Cursor, Entry
from integrals.library.formats.nwchem import read_ecp_block
from integrals.library.records import GthPotential, shells_to_pyscf
from integrals.shells import MAX_L, Shell

_HEADER = re.compile(r"[A-Za-z]{1,2}\s+\S")


def read(cursor: Cursor) -> Contents:
    """The entries of a file. Their numbers are read when an entry is used."""
    contents = Contents()
    while cursor.peek():
        if re.fullmatch(r"\S+\s+nelec\s.*", cursor.peek(1), re.I):
            cursor.take()
            read_ecp_block(cursor, contents)
            continue
        if cursor.peek().upper() == "END":
            cursor.take()
            continue
        if not _HEADER.match(cursor.peek()):
            cursor.take()
            cursor.unexpected("an element and the name of its set")
        symbol, *names = cursor.take()
        read_shells = partial(_read_sets, cursor, cursor.position)
        # CP2K's own libraries hold entries for things that are no elements; nobody asks for those.
        contents.entries.append(Entry(symbol.capitalize(), tuple(names), read_shells))
        while cursor.at_number():
            cursor.take()
    return contents


def write(shells_by_element: Mapping[str, Iterable[Shell]], name: str) -> str:
    """An entry per element, with an exponent set per shell."""
    label = re.sub(r"[\s#!]+", "-", name) or "basis"
    lines = []
    for element, shells in shells_by_element.items():
        tables = shells_to_pyscf(shells)
        lines += [f"#BASIS SET: {element}", f"{element} {label}", f"  {len(tables)}"]
        for l, *rows in tables:
            lines.append(f"  {l + 1} {l} {l} {len(rows)} {len(rows[0]) - 1}")
            lines += [" ".join(f"{value!r:>24}" for value in row) for row in rows]
    return "\n".join([*lines, ""])


def potential_entries(cursor: Cursor, element: str) -> Iterator[tuple[list[str], Cursor]]:
    """For each of an element's pseudopotentials, its names and where its numbers start."""
    for index, (_, text) in enumerate(cursor.lines):
        if _HEADER.match(text) and text.split()[0].capitalize() == element:
            yield text.split()[1:], cursor.at(index + 1)


def read_potential(cursor: Cursor) -> GthPotential:
    """The GTH pseudopotential whose numbers start at the cursor."""
    electrons = [cursor.count(field) for field in cursor.take("the numbers of electrons")]
    radius, size, local = _read_radius_row(cursor, most=4)
    fields = cursor.take("the number of projector channels")
    if len(fields) != 1:
        cursor.fail("core corrections and spin-orbit terms are not supported")
    channels = [_read_projectors(cursor) for _ in range(cursor.count(fields[0]))]
    if len(channels) > 4:
        cursor.fail("a GTH pseudopotential can have projectors up to f")
    _check_entry_ends(cursor)
    return [electrons, radius, size, local, len(channels), *channels]


def _read_sets(lines: Cursor, start: int) -> list[Shell]:
    cursor = lines.at(start)
    n_sets = cursor.count(" ".join(cursor.take("the number of exponent sets")))
    shells = [shell for _ in range(n_sets) for shell in _read_set(cursor)]
    if not shells:
        cursor.fail("the entry has no functions")
    _check_entry_ends(cursor)
    return shells


def _read_set(cursor: Cursor) -> list[Shell]:
    expected = "n, the lowest and highest l, the number of exponents and the functions per l"
    fields = cursor.take("an exponent set")
    if len(fields) < 5:
        cursor.unexpected(expected)
    _, low, high, depth = map(cursor.count, fields[:4])
    # Labels such as `2s 2p` may follow the counts.
    sizes = [cursor.count(field) for field in fields[4:] if not re.fullmatch(r"\d+[a-z]", field)]
    if not low <= high <= MAX_L or len(sizes) != high - low + 1 or sum(sizes) > MAX_PRIMITIVES:
        cursor.unexpected(expected)
    column_l = [l for l, size in enumerate(sizes, start=low) for _ in range(size)]
    return cursor.shells(column_l, [cursor.primitive(len(column_l) + 1) for _ in range(depth)])


def _read_projectors(cursor: Cursor) -> list[Any]:
    radius, size, first_row = _read_radius_row(cursor, most=3)
    coupling = np.zeros((size, size))
    for i in range(size):
        row = [cursor.number(field) for field in cursor.take("a row of h")] if i else first_row
        if len(row) != size - i:
            cursor.unexpected(f"{size - i} element(s) of h")
        coupling[i, i:] = coupling[i:, i] = row
    return [radius, size, coupling.tolist()]


def _read_radius_row(cursor: Cursor, most: int) -> tuple[float, int, list[float]]:
    fields = cursor.take("a radius")
    if len(fields) < 2 or cursor.count(fields[1]) != len(fields) - 2 or len(fields) - 2 > most:
        cursor.unexpected(f"a radius, a count up to {most} and as many coefficients")
    radius, values = cursor.number(fields[0]), [cursor.number(field) for field in fields[2:]]
    if radius < 0 or (radius == 0 and values):
        cursor.fail("a radius must be positive")
    return radius, len(values), values


def _check_entry_ends(cursor: Cursor) -> None:
    if cursor.at_number():
        cursor.take()
        cursor.fail("the entry has more lines than its counts announce")
