"""What a basis-set file holds, whatever its format."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.formats.cursor import Cursor
from integrals.library.records import Ecp, ElementBasis, ecp_from_terms
from integrals.shells import Shell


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
