"""What an optimisation must hold, read and checked before any work."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, least_squares

from integrals.arrays import Floats
from integrals.machinery.text import quoted
from scf.errors import InputError
from scf.inputs.held import held_coordinates
from scf.settings import atom_list
from scf.tasks.optimization.coordinates import STRAIGHT, Coordinate, parse_coordinate

MET = 2e-4
"""In bohr or radians: how near a constraint must be to its target."""

_STRIDES = {"distance": 0.4, "angle": 20.0, "dihedral": 30.0}  # Å and degrees
_MOST_STRIDES = 8
_NEWTON_STEPS = 10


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
