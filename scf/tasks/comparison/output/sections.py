"""Where the pictures cut through a molecule: a plane and a line. Lengths are in bohr."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.library.elements import atomic_number
from scf.errors import InputError

_ON_SECTION = 0.2  # an atom this near counts as lying on the plane or line
_NEIGHBOURS = 4
_SMALLEST_SINE = 1e-2  # of an angle that spans a plane


class Section(NamedTuple):
    """The points origin + Σ x_i axes[i], for one or two orthonormal axes.

    `atoms` are those that define it.
    """

    origin: Floats
    axes: Floats
    atoms: tuple[int, ...]

    def coordinates(self, points: Floats) -> Floats:
        """The x of the points' projections."""
        return (points - self.origin) @ self.axes.T

    def points(self, coordinates: Floats) -> Floats:
        """The points with these x."""
        return self.origin + coordinates @ self.axes

    def holds(self, points: Floats) -> Indices:
        """Whether each of the points lies on the section."""
        offsets = points - self.points(self.coordinates(points))
        return np.linalg.norm(offsets, axis=1) < _ON_SECTION


def choose_plane(basis: Basis, atoms: Sequence[int] | None) -> Section:
    """The plane of three atoms, or else the one of a bond angle that holds the most atoms."""
    centres = basis.centres
    if atoms is not None:
        plane = _plane_through(centres, _checked(atoms, 3, basis.n_atoms, "plane"))
        if plane is None:
            raise InputError("the three atoms of the plane lie on one line")
        return _upright(plane, centres)
    weights = 1 + _atomic_numbers(basis) / 100  # among as many atoms, the heavier ones win
    planes = [found for angle in _bond_angles(centres) if (found := _plane_through(centres, angle))]
    if planes:
        return _upright(max(planes, key=lambda plane: weights @ plane.holds(centres)), centres)
    line = choose_line(basis, None)
    across = np.cross(line.axes[0], np.eye(3)[abs(line.axes[0]).argmin()])
    axes = np.array([line.axes[0], across / np.linalg.norm(across)])
    return _upright(Section(line.origin, axes, line.atoms), centres)


def choose_line(basis: Basis, atoms: Sequence[int] | None) -> Section:
    """The line of two atoms, or else that from the heaviest atom to its nearest neighbour."""
    centres = basis.centres
    if atoms is not None:
        a, b = _checked(atoms, 2, basis.n_atoms, "bond")
    elif basis.n_atoms == 1:
        return Section(centres[0], np.eye(3)[:1], (0,))
    else:
        a = int(_atomic_numbers(basis).argmax())
        b = _nearest(centres, a)[0]
    bond = centres[b] - centres[a]
    length = np.linalg.norm(bond)
    return Section(centres[a], bond[None] / length if length else np.eye(3)[:1], (a, b))


def _checked(atoms: Sequence[int], count: int, n_atoms: int, name: str) -> tuple[int, ...]:
    known = all(isinstance(atom, Integral) and 0 <= atom < n_atoms for atom in atoms)
    if not known or len(atoms) != count or len(set(atoms)) != count:
        raise InputError(f"a {name} needs {count} different atoms of the molecule's {n_atoms}")
    return tuple(map(int, atoms))


def _atomic_numbers(basis: Basis) -> Indices:
    return np.array([atomic_number(symbol) for symbol in basis.symbols])


def _nearest(centres: Floats, atom: int) -> list[int]:
    order = np.argsort(np.linalg.norm(centres - centres[atom], axis=1), kind="stable").tolist()
    return [other for other in order if other != atom][:_NEIGHBOURS]


def _bond_angles(centres: Floats) -> Iterator[tuple[int, ...]]:
    for apex in range(len(centres)):
        for ends in itertools.combinations(_nearest(centres, apex), 2):
            yield apex, *ends


def _plane_through(centres: Floats, atoms: tuple[int, ...]) -> Section | None:
    arms = centres[list(atoms[1:])] - centres[atoms[0]]
    if np.linalg.norm(np.cross(*arms)) <= _SMALLEST_SINE * np.linalg.norm(arms, axis=1).prod():
        return None
    return Section(centres[atoms[0]], np.linalg.qr(arms.T)[0].T, atoms)


def _upright(plane: Section, centres: Floats) -> Section:
    """The same plane about the middle of its atoms, with their longest extent along x."""
    flat = plane.coordinates(centres[plane.holds(centres)])
    middle = flat.mean(axis=0)
    spreads, directions = np.linalg.eigh((flat - middle).T @ (flat - middle))
    turn = directions.T[::-1] if spreads[1] > 1.01 * spreads[0] else np.eye(2)
    return Section(plane.points(middle), turn @ plane.axes, plane.atoms)
