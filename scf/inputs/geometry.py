"""Atoms in space, and the checks on their positions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import ATOMIC_NUMBERS, element_of, standard_symbol
from integrals.machinery.text import quoted
from scf.errors import InputError

MAX_ATOMS = 10_000
MAX_COORDINATE = 1e6  # Å; further out, rounding of the positions starts to show in the energy
MIN_DISTANCE = 0.1  # Å


@dataclass(frozen=True, eq=False)
class Geometry:
    """The atoms of a molecule.

    Attributes:
        symbols: the element of each atom, ghosts included.
        coordinates: (n_atoms, 3), in bohr; read-only.
        charge, multiplicity: as the source states them, or None.
        ghosts: the atoms, counted from 0, that carry functions but no nucleus or electrons.
        moments: each atom's magnetic moment if some are opposite, which asks for such a start.
        masses: in dalton if any atom's is stated, with 0 for the others.
        summed: which of "charge" and "multiplicity" are no statement but a sum over the atoms.
        source, lines: the file and the line of each atom, for messages.
    """

    symbols: tuple[str, ...]
    coordinates: Floats
    comment: str = ""
    charge: int | None = None
    multiplicity: int | None = None
    ghosts: tuple[int, ...] = ()
    moments: tuple[float, ...] = field(default=(), kw_only=True)
    masses: tuple[float, ...] = field(default=(), kw_only=True)
    summed: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    source: str = field(default="", repr=False, kw_only=True)
    lines: tuple[int, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        n_atoms = len(self.symbols)
        if not 0 < n_atoms <= MAX_ATOMS:
            raise InputError(f"a molecule needs from 1 to {MAX_ATOMS:,} atoms, not {n_atoms:,}")
        object.__setattr__(self, "symbols", tuple(map(_element, self.symbols)))
        object.__setattr__(self, "coordinates", _coordinate_array(self.coordinates, n_atoms))
        object.__setattr__(self, "ghosts", ghost_indices(self.ghosts, n_atoms))
        object.__setattr__(self, "moments", _moment_tuple(self.moments, n_atoms))
        object.__setattr__(self, "masses", _mass_tuple(self.masses, n_atoms))
        outside = ~(abs(self.coordinates) <= MAX_COORDINATE / BOHR_IN_ANGSTROM).all(axis=1)
        if outside.any():
            raise InputError(
                f"{self.locate(int(outside.argmax()))}: "
                f"coordinates must be numbers within {MAX_COORDINATE:,.0f} Å of the origin"
            )

    @staticmethod
    def of_mole(mol: Any) -> Geometry:
        """The atoms of a `Mole` that we have built."""
        return Geometry(
            symbols=tuple(map(element_of, mol.elements)),
            coordinates=mol.atom_coords(),
            charge=mol.charge,
            multiplicity=abs(mol.spin) + 1,
            ghosts=tuple(np.flatnonzero(mol.atom_charges() == 0).tolist()),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def locate(self, *atoms: int) -> str:
        """Where atoms come from, for a message: `water.xyz, lines 3 and 4` or `atoms 1 and 2`."""
        plural = "s" * (len(atoms) > 1)
        if len(self.lines) != len(self.symbols):
            return f"atom{plural} " + " and ".join(str(atom + 1) for atom in atoms)
        return f"{self.source}, line{plural} " + " and ".join(str(self.lines[i]) for i in atoms)

    def _content(self) -> tuple[object, ...]:
        positions = tuple(self.coordinates.ravel().tolist())
        state = self.charge, self.multiplicity, self.moments, self.masses
        return self.symbols, positions, self.comment, state, self.ghosts


def ghost_indices(ghosts: Iterable[int], n_atoms: int) -> tuple[int, ...]:
    """The indices, checked and sorted."""
    indices = list(ghosts)
    for index in indices:
        if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= index < n_atoms:
            raise InputError(f"a ghost must be an atom from 0 to {n_atoms - 1}, not {index!r}")
    return tuple(sorted(set(map(int, indices))))


def bohr_per_unit(unit: str) -> float:
    """The factor that turns lengths in `unit` into bohr."""
    word = str(unit).strip().lower()
    if word in ("bohr", "au", "a.u."):
        return 1.0
    if word in ("angstrom", "ångström", "ang", "å"):
        return 1 / BOHR_IN_ANGSTROM
    raise InputError(f"the unit must be angstrom or bohr, not {quoted(str(unit))}")


def check_separation(geometry: Geometry) -> None:
    """Refuse two atoms on top of each other."""
    if len(geometry.symbols) < 2:
        return
    distances, neighbours = _nearest_neighbours(geometry.coordinates)
    atom = int(distances.argmin())
    distance = distances[atom] * BOHR_IN_ANGSTROM
    if distance < MIN_DISTANCE:
        first, second = sorted((atom, int(neighbours[atom])))
        raise InputError(
            f"{geometry.locate(first, second)}: {geometry.symbols[first]} and "
            f"{geometry.symbols[second]} are on top of each other ({distance:.3f} Å apart)"
        )


def relative_bond_lengths(geometry: Geometry) -> Floats:
    """Each atom's distance to its nearest neighbour, over the sum of their covalent radii."""
    from pyscf.data.radii import COVALENT

    numbers = [ATOMIC_NUMBERS[symbol] for symbol in geometry.symbols]
    radii = np.take(COVALENT, numbers, mode="clip")
    distances, neighbours = _nearest_neighbours(geometry.coordinates)
    return distances / (radii + radii[neighbours])


def shortest_distance(geometry: Geometry) -> float:
    """That between any two atoms, in bohr."""
    return float(_nearest_neighbours(geometry.coordinates)[0].min())


def _nearest_neighbours(coordinates: Floats) -> tuple[Floats, Indices]:
    from scipy.spatial import KDTree

    distances, found = KDTree(coordinates).query(coordinates, k=2)
    # Of two atoms at the same place, either can come first.
    itself = found[:, 1] == np.arange(len(found))
    return distances[:, 1], np.where(itself, found[:, 0], found[:, 1])


def _element(symbol: str) -> str:
    element = standard_symbol(str(symbol))
    if element is None:
        raise InputError(f"unknown element {quoted(str(symbol))}")
    return element


def _moment_tuple(values: Iterable[float], n_atoms: int) -> tuple[float, ...]:
    moments = tuple(values)
    are_numbers = all(isinstance(one, Real) and math.isfinite(one) for one in moments)
    if len(moments) not in (0, n_atoms) or not are_numbers:
        raise InputError(f"{n_atoms} atoms need as many magnetic moments, each a finite number")
    return tuple(map(float, moments))


def _mass_tuple(values: Iterable[float], n_atoms: int) -> tuple[float, ...]:
    """What is no mass counts as not stated, since only frequencies need them."""
    masses = tuple(float(own) if 0 < own < math.inf else 0.0 for own in values)
    if len(masses) not in (0, n_atoms):
        raise InputError(f"{n_atoms} atoms need as many masses")
    return masses if any(masses) else ()


def _coordinate_array(values: Floats, n_atoms: int) -> Floats:
    try:
        coordinates = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the coordinates are not an array of numbers") from None
    if coordinates.shape != (n_atoms, 3):
        raise InputError(
            f"{n_atoms} atoms need coordinates of shape ({n_atoms}, 3), not {coordinates.shape}"
        )
    coordinates.flags.writeable = False
    return coordinates
