"""Basis sets from a user's file."""

from __future__ import annotations

import os
from pathlib import Path

from integrals.library.choice import Source, is_file
from integrals.library.formats import parse_basis
from integrals.library.formats.cursor import Entry
from integrals.library.records import BasisSetError, ElementBasis
from integrals.library.spelling import name_key, nearest_names
from integrals.machinery.text import TextError, printable, quoted, read_bytes


class BasisFile:
    """The sets in `FILE`, or the one that `FILE:NAME` picks."""

    def __init__(self, source: Source) -> None:
        path, self._wanted = split_entry_name(source)
        self._name = printable(path)
        self._contents = parse_basis(file_content(path), self._name)

    def element_basis(self, element: str) -> ElementBasis:
        """The functions and the ECP that the file has for an element."""
        basis = self._entry(element).basis(self._name, self._contents.ecps.get(element))
        functions = [function for shell in basis.shells for function in shell.radial_functions()]
        if len(set(functions)) < len(functions):
            raise BasisSetError(f"{self._name} lists a function of {element} twice")
        return basis

    def _entry(self, element: str) -> Entry:
        entries = [entry for entry in self._contents.entries if entry.element == element]
        if not entries:
            raise BasisSetError(f"{self._name} has no functions for {element}")
        wanted = name_key(self._wanted or "ao basis")
        named = [entry for entry in entries if wanted in map(name_key, entry.names)]
        names = list(dict.fromkeys(name for entry in entries for name in entry.names))
        if self._wanted and not named:
            raise BasisSetError(
                f"{self._name} has no set {quoted(self._wanted)} for {element}"
                + nearest_names(self._wanted, names)
            )
        found = named or entries
        if len(found) > 1:
            advice = f"pick one, as in {self._name}:{names[0]}" if len(names) > 1 else "keep one"
            raise BasisSetError(f"{self._name} has {len(found)} sets for {element}; {advice}")
        return found[0]


def split_entry_name(source: Source) -> tuple[str, str | None]:
    """The two parts of `FILE:NAME`, or a plain path and None."""
    text = os.fspath(source)
    path, colon, name = text.rpartition(":")
    return (path, name) if colon and not is_file(text) and is_file(path) else (text, None)


def looks_like_path(source: Source) -> bool:
    """Whether something that is no known name was meant as a file, be it there or not."""
    path = split_entry_name(source)[0]
    return is_file(path) or os.sep in path or Path(path).suffix[1:2].isalpha()


def file_content(path: str) -> bytes:
    """The bytes of a file of basis sets or pseudopotentials."""
    try:
        return read_bytes(path)
    except TextError as error:
        raise BasisSetError(str(error)) from None
