"""Which set goes on which element: one for all, a mapping, or its spelling as a flag."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from integrals.library.elements import standard_symbol
from integrals.library.records import BasisSetError
from integrals.machinery.text import quoted

Source: TypeAlias = str | PathLike[str]
"""A name or a path."""

BasisSpec: TypeAlias = Source | Mapping[str, Source]
"""A name, a path, a mapping from elements and "default" to those, or `def2-svp,Cu=def2-tzvp`."""

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")
_ASSIGNMENT = re.compile(r"\s*(\w+)\s*=(.*)")


class Choice:
    """A `BasisSpec`, read. `kind` says in messages what is being chosen."""

    def __init__(self, spec: BasisSpec, kind: str = "basis set") -> None:
        self._sources: dict[str, Source] = {}
        for key, source in _assignments(spec, kind):
            word = str(key).strip()
            element = "default" if word.lower() == "default" else standard_symbol(word)
            if element is None:
                raise BasisSetError(f"unknown element {quoted(word)} in the choice of {kind}")
            if element in self._sources:
                raise BasisSetError(f"the choice of {kind} has two entries for {element}")
            self._sources[element] = _checked(source, kind)

    @property
    def sources(self) -> list[Source]:
        """Every name or path that is chosen."""
        return list(self._sources.values())

    def source_for(self, element: str) -> Source | None:
        """The name or path chosen for an element, if any."""
        return self._sources.get(element, self._sources.get("default"))


def is_file(source: Source) -> bool:
    """Whether something readable, such as a file or a pipe, has this path."""
    try:
        path = Path(source).expanduser()
        return path.exists() and not path.is_dir()
    except (OSError, RuntimeError):  # too long a name, or an unknown ~user
        return False


def _assignments(spec: BasisSpec, kind: str) -> Iterable[tuple[str, Source]]:
    if isinstance(spec, Mapping):
        return spec.items()
    source = _checked(spec, kind)
    if not isinstance(source, str) or "=" not in source or is_file(source):
        return [("default", source)]
    parts = [part for part in _COMMA_OUTSIDE_BRACKETS.split(source) if part.strip()]
    return [
        (match[1], match[2]) if (match := _ASSIGNMENT.fullmatch(part)) else ("default", part)
        for part in parts
    ]


def _checked(source: object, kind: str) -> Source:
    if not isinstance(source, str | PathLike):
        raise BasisSetError(f"a {kind} is given by name or path, not as {type(source).__name__}")
    text = os.fspath(source).strip()
    if not text:
        raise BasisSetError(f"the name of the {kind} is empty")
    if len(text.splitlines()) > 1 or len(text) > 4096 or "\0" in text:
        raise BasisSetError(f"{quoted(text)} is no name or path; save the {kind} in a file")
    return text if isinstance(source, str) else source
