"""What the formats share: a cursor whose errors name the line, and the contents of a file."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from integrals.library.elements import ATOMIC_NUMBERS, standard_symbol
from integrals.library.records import BasisSetError, Ecp, ElementBasis, ecp_from_terms
from integrals.machinery.text import Line, TextError, parse_number, quoted, text_lines
from integrals.shells import Shell

MAX_LINES = 200_000
MAX_PRIMITIVES = 1000
EXPONENT_RANGE = (1e-12, 1e15)


class Cursor:
    """A position among the lines of a file. Comments, from `#` or `!` on, are left out."""

    def __init__(self, lines: Sequence[Line], name: str, position: int = 0) -> None:
        self.lines, self.name, self.position = lines, name, position

    @classmethod
    def over(cls, content: str | bytes, name: str) -> Cursor:
        """A cursor at the start of a file's content."""
        lines = []
        try:
            for number, text in text_lines(content, name):
                if number > MAX_LINES:
                    raise BasisSetError(f"{name} is longer than the limit of {MAX_LINES:,} lines")
                if data := text.partition("#")[0].partition("!")[0].strip():
                    lines.append(Line(number, data))
        except TextError as error:
            raise BasisSetError(str(error)) from None
        return cls(lines, name)

    def at(self, position: int) -> Cursor:
        """Another cursor over the same lines."""
        return Cursor(self.lines, self.name, position)

    def peek(self, ahead: int = 0) -> str:
        """A line that has not been taken yet; "" past the end."""
        index = self.position + ahead
        return self.lines[index].text if index < len(self.lines) else ""

    def at_number(self) -> bool:
        """Whether the next line starts as a number does."""
        return bool(re.match(r"[-+]?\.?[0-9]", self.peek()))

    def take(self, expected: str = "more") -> list[str]:
        """The fields of the next line."""
        if not (text := self.peek()):
            self.fail(f"the file ends where {expected} should follow")
        self.position += 1
        return text.split()

    def fail(self, cause: str) -> NoReturn:
        """Refuse the line that was taken last."""
        number = self.lines[max(self.position - 1, 0)].number if self.lines else 1
        raise BasisSetError(f"{self.name}, line {number}: {cause}")

    def unexpected(self, expected: str) -> NoReturn:
        """Refuse the line that was taken last, saying what should have stood there."""
        self.fail(f"expected {expected}, found {quoted(self.lines[self.position - 1].text)}")

    def number(self, field: str) -> float:
        """A finite number."""
        value = parse_number(field)
        if value is None:
            self.fail(f"{quoted(field)} is not a number")
        return value

    def count(self, field: str) -> int:
        """A whole number from zero up."""
        if not re.fullmatch(r"[0-9]{1,6}", field):
            self.fail(f"{quoted(field)} is not a count")
        return int(field)

    def element(self, field: str) -> str:
        """An element's standard symbol."""
        return standard_symbol(field) or self.fail(f"unknown element {quoted(field)}")

    def primitive(self, width: int | None) -> list[float]:
        """The next line as an exponent and its coefficients, `width` numbers in all."""
        row = [self.number(field) for field in self.take("an exponent")]
        if len(row) < 2 or len(row) != (width or len(row)):
            self.unexpected(f"an exponent and {(width or 2) - 1} coefficient(s)")
        self._check_exponent(row[0])
        return row

    def ecp_term(self, l: int) -> tuple[int, int, float, float]:
        """The next line as a term of an ECP's channel: (l, power, exponent, coefficient)."""
        fields = self.take("a term of the ECP")
        if len(fields) != 3 or self.count(fields[0]) > 6:
            self.unexpected("a power from 0 to 6, an exponent and a coefficient")
        exponent, coefficient = self.number(fields[1]), self.number(fields[2])
        if coefficient:
            self._check_exponent(exponent)
        return l, int(fields[0]), exponent, coefficient

    def shells(self, column_l: Sequence[int], rows: Sequence[Sequence[float]]) -> list[Shell]:
        """The shells of a table whose coefficient columns have the angular momenta `column_l`."""
        if not 0 < len(rows) <= MAX_PRIMITIVES or len(column_l) > MAX_PRIMITIVES:
            self.fail(f"a shell needs from 1 to {MAX_PRIMITIVES} exponents and functions")
        table, ls = np.array(rows), np.array(column_l)
        if abs(table[:, 1:]).max(initial=0) > 1e100:
            self.fail("a coefficient of the shell that ends here is too large")
        try:
            shells = [
                Shell(l, table[:, 0], table[:, 1:][:, ls == l]) for l in dict.fromkeys(column_l)
            ]
            for shell in shells:
                shell.radial_functions()
        except ValueError as error:
            self.fail(f"in the shell that ends here, {error}")
        return shells

    def _check_exponent(self, exponent: float) -> None:
        low, high = EXPONENT_RANGE
        if not low <= exponent <= high:
            self.fail(f"an exponent must lie between {low:g} and {high:g}, not at {exponent:g}")


@dataclass(frozen=True)
class Entry:
    """One element's functions under some names. A large library reads them only when asked."""

    element: str
    names: tuple[str, ...]
    read_shells: Callable[[], Sequence[Shell]]
    cartesian: bool = False

    @property
    def valence(self) -> int | None:
        """The N of a name that ends in -qN."""
        matches = (re.search(r"-q([0-9]{1,3})$", name, re.I) for name in self.names)
        return next((int(match[1]) for match in matches if match), None)

    def basis(self, name: str, ecp: Ecp | None = None) -> ElementBasis:
        """The functions, with what the names say about them."""
        gth = any("gth" in label.lower() for label in self.names)
        valence = self.valence if gth else None
        return ElementBasis(name, tuple(self.read_shells()), ecp, gth, valence, self.cartesian)


@dataclass
class Contents:
    """The entries and ECPs of a file."""

    entries: list[Entry] = field(default_factory=list)
    ecps: dict[str, Ecp] = field(default_factory=dict)

    def add_ecp(
        self, cursor: Cursor, element: str, core: int, terms: list[tuple[int, int, float, float]]
    ) -> None:
        """Record the ECP that the cursor has just passed."""
        if element in self.ecps:
            cursor.fail(f"a second ECP for {element} ends here")
        if core >= ATOMIC_NUMBERS[element]:
            cursor.fail(f"the ECP for {element} cannot replace {core} electrons")
        if not any(coefficient for *_, coefficient in terms):
            cursor.fail(f"the ECP for {element} has no terms")
        self.ecps[element] = ecp_from_terms(core, terms)
