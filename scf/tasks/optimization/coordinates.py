"""Distances, angles and dihedrals as users name them: atoms from 1, ångström and degrees."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError

KINDS = {"distance": 2, "angle": 3, "dihedral": 4}
STRAIGHT = 175.0  # degrees; beyond, an angle has no smooth derivative to speak of
_SYNONYMS = {"bond": "distance", "torsion": "dihedral"}
_SHORTEST, _LONGEST = 0.3, 1000.0  # Å


class Coordinate(NamedTuple):
    """An internal coordinate, with atoms from 0. Its values are in bohr or radians."""

    kind: str
    atoms: tuple[int, ...]

    def __str__(self) -> str:
        return " ".join([self.kind, *(str(atom + 1) for atom in self.atoms)])

    @property
    def unit(self) -> str:
        """The one that users see."""
        return "Å" if self.kind == "distance" else "degrees"

    @property
    def scale(self) -> float:
        """From that unit to ours."""
        return 1 / BOHR_IN_ANGSTROM if self.kind == "distance" else math.pi / 180

    def value(self, places: Floats) -> float:
        """At this geometry."""
        bonds = np.diff(places[list(self.atoms)], axis=0)
        if self.kind == "distance":
            return float(np.linalg.norm(bonds))
        normals = np.cross(bonds[:-1], bonds[1:])
        if self.kind == "angle":
            return math.atan2(np.linalg.norm(normals), -bonds[0] @ bonds[1])
        return math.atan2(np.linalg.norm(bonds[1]) * bonds[0] @ normals[1], normals[0] @ normals[1])

    def beyond(self, target: float, places: Floats) -> float:
        """The value less `target`. A dihedral goes the short way round."""
        return self.reduced(self.value(places) - target)

    def reduced(self, value: float) -> float:
        """Without whole turns."""
        return math.remainder(value, 2 * math.pi) if self.kind == "dihedral" else value

    def checked(self, number: float) -> float:
        """A user's value in our unit."""
        limits = {"distance": (_SHORTEST, _LONGEST), "angle": (180 - STRAIGHT, STRAIGHT)}
        low, high = limits.get(self.kind, (-720.0, 720.0))
        if not low <= number <= high:
            raise InputError(
                f"{self} cannot be held at {number:g}, only from {low:g} to {high:g} {self.unit}"
            )
        return number * self.scale


def parse_coordinate(text: str, n_atoms: int) -> tuple[Coordinate, list[float]]:
    """The coordinate with which `text` starts, and the numbers after it."""
    word, *fields = re.split(r"[\s,]+", text.strip().lower())
    kind = _SYNONYMS.get(word, word)
    if kind not in KINDS:
        raise InputError(f"expected distance, angle or dihedral at the start of {quoted(text)}")
    labels, rest = fields[: KINDS[kind]], list(map(parse_number, fields[KINDS[kind] :]))
    numbers = [number for number in rest if number is not None]
    if len(labels) < KINDS[kind] or not all(
        label.isdecimal() and len(label) < 9 for label in labels
    ):
        raise InputError(f"a {kind} needs the numbers of {KINDS[kind]} atoms: {quoted(text)}")
    if len(numbers) < len(rest):
        raise InputError(f"only numbers may follow the atoms in {quoted(text)}")
    atoms = tuple(int(label) - 1 for label in labels)
    if not 0 <= min(atoms) <= max(atoms) < n_atoms:
        raise InputError(f"{quoted(text)} names an atom outside 1 to {n_atoms}")
    if len(set(atoms)) < len(atoms):
        raise InputError(f"{quoted(text)} names an atom twice")
    return Coordinate(kind, atoms), numbers
