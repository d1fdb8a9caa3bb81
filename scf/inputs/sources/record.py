"""What any source of a molecule is read into."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from itertools import count

from integrals.library import ElementBasis
from integrals.library.elements import element_of
from integrals.library.records import Ecp, GthPotential
from scf.inputs.geometry import Geometry


@dataclass(frozen=True)
class Source:
    """A geometry, and what a PySCF Mole brings along for each of its atoms' labels.

    Attributes:
        labels: for each atom its element, or a Mole's label such as `H1`, with no mark for ghosts.
        stated_in: where the geometry's charge and multiplicity come from, for notes.
    """

    geometry: Geometry
    labels: tuple[str, ...]
    stated_in: str
    bases: dict[str, ElementBasis] = field(default_factory=dict)
    ecps: dict[str, Ecp] = field(default_factory=dict)
    pseudos: dict[str, GthPotential] = field(default_factory=dict)


def ghost_label(label: str) -> str:
    """PySCF's label for the ghost of an atom."""
    return f"GHOST-{label}"


def unused_label(label: str, taken: Container[str]) -> str:
    """The element of `label` with the first number that is free."""
    return next(new for n in count(1) if (new := f"{element_of(label)}{n}") not in taken)


def without_ghost(label: str) -> str:
    """The label of the real atom."""
    return label.removeprefix("GHOST-").removeprefix("X-")
