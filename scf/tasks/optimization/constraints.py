"""What an optimisation must hold, read and checked before any work.

Users name distances, angles and dihedrals with atoms from 1, ångström and degrees.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, least_squares

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError
from scf.inputs.held import held_coordinates
from scf.settings import atom_list

MET = 2e-4
"""In bohr or radians: how near a constraint must be to its target."""

_STRIDES = {"distance": 0.4, "angle": 20.0, "dihedral": 30.0}  # Å and degrees
_MOST_STRIDES = 8
_NEWTON_STEPS = 10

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


@dataclass(frozen=True, eq=False)
class Constraints:
    """The (n_atoms, 3) mask of frozen coordinates, and internal ones with their targets."""

    frozen: NDArray[np.bool_]
    targets: dict[Coordinate, float]

    def __bool__(self) -> bool:
        return bool(self.frozen.any() or self.targets)

    def with_target(
        self, coordinate: Coordinate, value: float | None, places: Floats
    ) -> Constraints:
        """With one more, at a user's value or else where it is in `places`."""
        now = coordinate.value(places) / coordinate.scale
        target = coordinate.checked(now if value is None else value)
        for start in range(len(coordinate.atoms) - 2):
            angle = Coordinate("angle", coordinate.atoms[start : start + 3])
            if abs(angle.value(places) / angle.scale - 90) > STRAIGHT - 90:
                raise InputError(f"{coordinate} cannot be held, since {angle} is straight; bend it")
        if self.frozen[list(coordinate.atoms)].all():
            if abs(coordinate.beyond(target, places)) > MET:
                raise InputError(f"{coordinate} cannot change, since its atoms are frozen")
            return self
        if coordinate in self.targets:
            raise InputError(f"{coordinate} is constrained twice")
        more = replace(self, targets=self.targets | {coordinate: target})
        more._check_possible(coordinate, places)
        return more

    def gaps(self, places: Floats) -> Floats:
        """Each internal coordinate less its target."""
        return np.array(
            [coordinate.beyond(target, places) for coordinate, target in self.targets.items()]
        )

    def strides_from(self, places: Floats) -> list[Constraints]:
        """Targets at even strides from `places`, ending with these. Near ones need none.

        In one stride, an atom would be pulled through its neighbours before they could follow.
        """
        gaps = dict(zip(self.targets, self.gaps(places), strict=True))
        strides = [
            abs(gap) / (_STRIDES[coordinate.kind] * coordinate.scale)
            for coordinate, gap in gaps.items()
        ]
        count = min(round(max(strides, default=0)), _MOST_STRIDES)
        return [
            replace(
                self,
                targets={
                    coordinate: self.targets[coordinate] + left * gaps[coordinate]
                    for coordinate in gaps
                },
            )
            for left in np.linspace(1, 0, count + 1)[1:]
        ]

    def met_near(self, places: Floats) -> Floats:
        """A geometry that meets the targets, by Newton's method from one that nearly does."""
        places = places.copy()
        for _ in range(_NEWTON_STEPS if self.targets else 0):
            if abs(gaps := self.gaps(places)).max() < MET / 1000:
                break
            slopes = self._slopes(places[~self.frozen], places)
            places[~self.frozen] -= np.linalg.lstsq(slopes, gaps)[0]
        return places

    def free_part(self, gradient: Floats, places: Floats) -> Floats:
        """What the constraints do not take up of a gradient."""
        return (gradient.ravel() - self.normals(places) @ self.multipliers(gradient, places))[
            ~self.frozen.ravel()
        ]

    def multipliers(self, gradient: Floats, places: Floats) -> Floats:
        """Lagrange's: the forces that the internal coordinates take up."""
        return np.linalg.lstsq(self.normals(places), gradient.ravel())[0]

    def normals(self, places: Floats) -> Floats:
        """A column for each internal coordinate: its derivative by the atoms that may move."""
        normals = np.zeros((places.size, len(self.targets)))
        if self.targets:
            normals[~self.frozen.ravel()] = self._slopes(places[~self.frozen], places).T
        return normals

    def _gaps_at(self, free: Floats, places: Floats) -> Floats:
        moved = places.copy()
        moved[~self.frozen] = free
        return self.gaps(moved)

    def _slopes(self, free: Floats, places: Floats) -> Floats:
        return np.atleast_2d(approx_fprime(free, self._gaps_at, 1e-7, places))

    def _check_possible(self, latest: Coordinate, places: Floats) -> None:
        """Look for any geometry that meets all targets, from one shaken out of its symmetry."""
        start = places[~self.frozen] + np.random.default_rng(0).normal(
            0, 0.05, (~self.frozen).sum()
        )
        found = least_squares(self._gaps_at, start, args=(places,), tr_solver="exact")
        if abs(found.fun).max() > MET:
            raise InputError(f"no geometry has this {latest} together with the other constraints")
        if np.linalg.matrix_rank(self._slopes(start, places), 1e-5) < len(self.targets):
            raise InputError(f"{latest} follows from the other constraints; leave it out")


def read_constraints(molecule: Any, places: Floats, given: Any) -> Constraints:
    """Those of ASE's `Atoms`, and those `given` as one text or several."""
    frozen, (atoms, texts) = held_coordinates(molecule, len(places)), sorted_out(given, len(places))
    frozen[atoms], internal = True, [(text, *parse_coordinate(text, len(places))) for text in texts]
    constraints = Constraints(frozen, {})
    for text, coordinate, numbers in internal:
        if len(numbers) > 1:
            raise InputError(f"a constraint has at most one value after its atoms: {quoted(text)}")
        constraints = constraints.with_target(coordinate, numbers[0] if numbers else None, places)
    return constraints


def sorted_out(given: Any, n_atoms: int) -> tuple[list[int], list[str]]:
    """The atoms that one text or several freeze, and the other constraints."""
    entries = [given] if isinstance(given, str) else given or ()
    if not isinstance(entries, list | tuple):
        raise InputError("constraints are text, such as 'distance 1 2 1.5', or a list of such")
    frozen, others = list[int](), []
    texts = (
        " ".join(map(str, entry)) if isinstance(entry, list | tuple) else str(entry)
        for entry in entries
    )
    for text in filter(str.strip, ";".join(texts).replace("\n", ";").split(";")):
        word, _, rest = text.strip().partition(" ")
        if word.lower() != "freeze":
            others.append(text)
        elif max(atoms := atom_list(rest, "--freeze")) >= n_atoms:
            raise InputError(f"--freeze {rest} names an atom outside 1 to {n_atoms}")
        else:
            frozen += atoms
    return frozen, others
