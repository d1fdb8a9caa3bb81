"""Basis-set files in the formats of NWChem, Gaussian94 and CP2K."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from integrals.library.elements import standard_symbol
from integrals.library.formats import cp2k, gaussian, nwchem
from integrals.library.formats.cursor import Contents, Cursor
from integrals.library.records import BasisSetError
from integrals.machinery.text import quoted
from integrals.shells import Shell

__all__ = ["format_basis", "parse_basis"]


def parse_basis(content: str | bytes, name: str) -> Contents:
    """Read a file's content in the format that its first lines show."""
    cursor = Cursor.over(content, name)
    first, second = cursor.peek(), cursor.peek(1)
    if not first:
        raise BasisSetError(f"{name} holds no basis set")
    if re.fullmatch(r"\*{4}|spherical|cartesian|(-?[a-z]{1,2}\s+)+0", first, re.I):
        return gaussian.read(cursor)
    if re.fullmatch(r"[0-9]+", second):
        return cp2k.read(cursor)
    if re.fullmatch(r"(basis|ecp)\b.*|[a-z]{1,2}\s+[a-z]{1,3}", first, re.I):
        return nwchem.read(cursor)
    cursor.take()
    cursor.unexpected("a basis set in the format of NWChem, Gaussian94 or CP2K")


def format_basis(shells_by_element: Mapping[str, Iterable[Shell]], format: str, name: str) -> str:
    """The text of a file in the format "nwchem" or "cp2k", which reads back to the last bit."""
    writers = {"nwchem": nwchem.write, "cp2k": cp2k.write}
    if format.lower() not in writers:
        raise BasisSetError(f"cannot write the format {quoted(format)}; choose nwchem or cp2k")
    for symbol in shells_by_element:
        if standard_symbol(symbol) is None:
            raise BasisSetError(f"unknown element {quoted(symbol)}")
    return writers[format.lower()](shells_by_element, " ".join(name.split()))
