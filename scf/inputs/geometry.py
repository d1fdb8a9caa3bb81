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
from scf.inputs.cell import Frozen, UnitCell, crystal_of

MAX_ATOMS = 10_000
MAX_COORDINATE = 1e6  # Å; further out, rounding of the positions starts to show in the energy
MIN_DISTANCE = 0.1  # Å
_LEAST_VOLUME = 0.2  # Å³ per atom; hydrogen at 500 GPa has about 1.2


@dataclass(frozen=True, eq=False)
class Geometry:
    """The atoms of a molecule, or of one cell of a crystal.

    Attributes:
        symbols: the element of each atom, ghosts included.
        coordinates: (n_atoms, 3), in bohr; read-only.
        charge, multiplicity: as the source states them, or None.
        ghosts: the atoms, counted from 0, that carry functions but no nucleus or electrons.
        cell: that of a crystal, a slab or a wire, as stated. None for a molecule.
        moments: each atom's magnetic moment to start from; in a molecule only if some are opposite.
        masses: in dalton if any atom's is stated, with 0 for the others.
        frozen: what its file says may not move, if anything.
        summed: which of "charge" and "multiplicity" are no statement but a sum over the atoms.
        unclear: for "charge" or "multiplicity", why the source's statement of it cannot be used.
        columns: an extended xyz file's further ones: the name, the type and each atom's fields.
        source, lines: the file and the line of each atom, for messages.
    """

    symbols: tuple[str, ...]
    coordinates: Floats
    comment: str = ""
    charge: int | None = None
    multiplicity: int | None = None
    ghosts: tuple[int, ...] = ()
    cell: UnitCell | None = field(default=None, kw_only=True)
    moments: tuple[float, ...] = field(default=(), kw_only=True)
    masses: tuple[float, ...] = field(default=(), kw_only=True)
    frozen: Frozen | None = field(default=None, kw_only=True)
    summed: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    unclear: tuple[tuple[str, str], ...] = field(default=(), repr=False, kw_only=True)
    columns: tuple[tuple[str, str, Any], ...] = field(default=(), repr=False, kw_only=True)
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
        if not isinstance(self.cell, UnitCell | None):
            raise InputError(f"the cell must be a UnitCell, not {type(self.cell).__name__}")
        if self.cell and not any(self.cell.periodic):
            object.__setattr__(self, "cell", None)
        outside = ~(abs(self.coordinates) <= MAX_COORDINATE / BOHR_IN_ANGSTROM).all(axis=1)
        if outside.any():
            raise InputError(
                f"{self.locate(int(outside.argmax()))}: "
                f"coordinates must be numbers within {MAX_COORDINATE:,.0f} Å of the origin"
            )

    @staticmethod
    def of_mole(mol: Any) -> Geometry:
        """The atoms of a `Mole` that we have built."""
        crystal = crystal_of(mol)
        return Geometry(
            symbols=tuple(map(element_of, mol.elements)),
            coordinates=mol.atom_coords(),
            charge=mol.charge,
            multiplicity=None if crystal and not crystal.fixed_spin else abs(mol.spin) + 1,
            ghosts=tuple(np.flatnonzero(mol.atom_charges() == 0).tolist()),
            cell=crystal.cell if crystal else None,
            moments=crystal.moments if crystal else (),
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
        state = self.charge, self.multiplicity, self.moments, self.masses, self.frozen
        return self.symbols, positions, self.comment, state, self.ghosts, self.cell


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
    """Refuse two atoms on top of each other, also through the boundary of a cell."""
    symbols, cell = geometry.symbols, geometry.cell
    if len(symbols) < 2 and not cell:
        return
    first, second, distance = closest_pair(geometry)
    if distance < MIN_DISTANCE:
        apart = f"({distance:.3f} Å apart)"
        if first == second:
            raise InputError(
                f"{geometry.locate(first)}: {symbols[first]} is on top of its own periodic image "
                f"{apart}; the cell is flat or too small"
            )
        direct = math.dist(*geometry.coordinates[[first, second]]) * BOHR_IN_ANGSTROM
        raise InputError(
            f"{geometry.locate(first, second)}: {symbols[first]} and {symbols[second]} are on top "
            f"of each other {'through the cell boundary ' * (direct > MIN_DISTANCE)}{apart}"
        )
    if cell and all(cell.periodic):
        volume = abs(np.linalg.det(cell.vectors * BOHR_IN_ANGSTROM)) / len(symbols)
        if volume < _LEAST_VOLUME:
            raise InputError(f"the cell is flat or too small: it has {volume:.2g} Å³ per atom")


def closest_pair(geometry: Geometry) -> tuple[int, int, float]:
    """Two atoms and their distance in ångström. In a cell, the second may be the first's image."""
    distances, neighbours = _nearest_neighbours(geometry)
    atom = int(distances.argmin())
    first, second = sorted((atom, int(neighbours[atom])))
    return first, second, float(distances[atom] * BOHR_IN_ANGSTROM)


def relative_bond_lengths(geometry: Geometry) -> Floats:
    """Each atom's distance to its nearest neighbour, over the sum of their covalent radii."""
    from pyscf.data.radii import COVALENT

    numbers = [ATOMIC_NUMBERS[symbol] for symbol in geometry.symbols]
    radii = np.take(COVALENT, numbers, mode="clip")
    distances, neighbours = _nearest_neighbours(geometry)
    return distances / (radii + radii[neighbours])


def _nearest_neighbours(geometry: Geometry) -> tuple[Floats, Indices]:
    from scipy.spatial import KDTree

    places, cell = geometry.coordinates, geometry.cell
    images = cell.with_images(places) if cell else places[None]
    distances, found = KDTree(images.reshape(-1, 3)).query(images[0], k=2)
    # Of two atoms at the same place, either can come first.
    itself = found[:, 1] == np.arange(len(found))
    return distances[:, 1], np.where(itself, found[:, 0], found[:, 1]) % len(places)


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
    masses = tuple(float(mass) if 0 < mass < math.inf else 0.0 for mass in values)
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
