"""The cell of a crystal, a slab or a wire."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError

GPA = 29421.0157
"""In one hartree/bohr³."""

_SHORTEST, _LONGEST = 0.1, 1e6  # Å
_OCCUPANCY_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class UnitCell:
    """Three cell vectors as rows, in bohr. One that is not `periodic` spans the vacuum."""

    vectors: Floats
    periodic: tuple[bool, bool, bool] = (True, True, True)

    def __post_init__(self) -> None:
        try:
            vectors = np.array(self.vectors, dtype=float)
        except (TypeError, ValueError):
            raise InputError("the cell is not an array of numbers") from None
        if vectors.shape != (3, 3) or np.shape(self.periodic) != (3,):
            raise InputError("a cell needs three vectors of three numbers, and three flags")
        if not (abs(vectors) <= _LONGEST / BOHR_IN_ANGSTROM).all():
            raise InputError(f"cell vectors must be numbers within {_LONGEST:,.0f} Å")
        vectors.flags.writeable = False
        object.__setattr__(self, "vectors", vectors)
        object.__setattr__(self, "periodic", tuple(map(bool, self.periodic)))
        spans = np.linalg.svd(self.lattice * BOHR_IN_ANGSTROM, compute_uv=False)
        if (spans / _SHORTEST).prod() < 1:
            raise InputError("the cell is flat: a periodic vector is zero or depends on the others")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UnitCell) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    @property
    def lattice(self) -> Floats:
        """The periodic vectors alone."""
        return self.vectors[list(self.periodic)]

    def shortest(self) -> Floats:
        """The vectors of the most compact cell of this lattice. Those across a vacuum stay."""
        from ase.geometry import minkowski_reduce

        reduced = np.asarray(minkowski_reduce(self.vectors, list(self.periodic))[0])
        return np.where(np.array(self.periodic)[:, None], reduced, self.vectors)

    def with_images(self, coordinates: Floats) -> Floats:
        """(cells, atoms, 3): the atoms wrapped into the most compact cell, then those around it."""
        lattice = self.shortest()[list(self.periodic)]
        wrapped = coordinates - np.floor(coordinates @ np.linalg.pinv(lattice)) @ lattice
        steps = np.array(list(product((0, -1, 1), repeat=len(lattice))))
        return wrapped + (steps @ lattice)[:, None]

    def _content(self) -> tuple[object, ...]:
        return *self.vectors.ravel().tolist(), *self.periodic


class Frozen(NamedTuple):
    """For each atom, three flags of what may not move: along the cell vectors, or else x, y, z."""

    flags: tuple[tuple[bool, ...], ...]
    along_cell: bool = False

    @staticmethod
    def of(free: list[list[str]], along_cell: bool) -> Frozen | None:
        """From a file's T and F, of which T means free. None if all are."""
        if any(
            not re.fullmatch(r"\.?(t|f|true|false)\.?", word, re.I) for row in free for word in row
        ):
            raise InputError("the flags that free or freeze an atom must be T or F")
        flags = tuple(tuple("f" in word.lower() for word in row) * (3 // len(row)) for row in free)
        return Frozen(flags, along_cell) if np.any(flags) else None

    def in_ase(self) -> list[Any]:
        """As ASE's constraints."""
        from ase.constraints import FixAtoms, FixCartesian, FixScaled

        flags, in_part = np.array(self.flags), FixScaled if self.along_cell else FixCartesian
        partly = np.flatnonzero(flags.any(axis=1) & ~flags.all(axis=1)).tolist()
        whole = FixAtoms(np.flatnonzero(flags.all(axis=1)))
        return [whole, *(in_part([atom], flags[atom]) for atom in partly)]


class Crystal(NamedTuple):
    """What a `Mole` of ours holds as `crystal` if its atoms are those of one cell.

    Attributes:
        moments: the atoms' magnetic moments to start from, or none.
        fixed_spin: whether the multiplicity was stated, rather than summed or the lowest.
    """

    cell: UnitCell
    moments: tuple[float, ...] = ()
    fixed_spin: bool = False


def crystal_of(mol: Any) -> Crystal | None:
    """None for a molecule."""
    return vars(mol).get("crystal")  # a missing attribute would make PySCF import all its modules


def cell_of(mol: Any) -> UnitCell | None:
    """That of a PySCF `Cell` or of a `Mole` of ours. None for a molecule."""
    if not hasattr(type(mol), "lattice_vectors"):
        return crystal.cell if (crystal := crystal_of(mol)) else None
    if not (dimension := mol.dimension):
        return None
    return UnitCell(mol.lattice_vectors(), (True, dimension > 1, dimension > 2))


def moved(mol: Any, coordinates: Floats, vectors: Floats | None = None) -> Any:
    """A copy of a `Mole` of ours with its atoms, and any cell vectors, elsewhere. In bohr."""
    copy = mol.set_geom_(coordinates, unit="bohr", inplace=False)
    if vectors is not None:
        copy.crystal = mol.crystal._replace(cell=replace(mol.crystal.cell, vectors=vectors))
    return copy


def kinds_in_crystal(mol: Any) -> Indices:
    """A number for each atom, which is the same for those with the same label and moment."""
    moments = np.round(mol.crystal.moments or np.zeros(mol.natm), 3) + 0.0
    names = [f"{mol.atom_symbol(atom)} {moment}" for atom, moment in enumerate(moments)]
    return np.unique(names, return_inverse=True)[1]


def check_crystal(mol: Any, task: str) -> None:
    """Refuse a molecule for a task that is built for crystals."""
    if not cell_of(mol):
        raise InputError(f"{task} needs a periodic cell, and this input is a molecule")


def check_not_crystal(mol: Any, task: str, in_ase: str) -> None:
    """Refuse a crystal for a task that is built for molecules, and name ASE's tool for it."""
    if cell_of(mol):
        raise InputError(
            f"{task} cannot take a crystal or other periodic cell; "
            f"use ASE's {in_ase} with lridft.Calculator"
        )


def check_occupancy(site: str, occupancy: float) -> None:
    """Refuse a site that is not filled by exactly one atom."""
    if not abs(occupancy - 1) <= _OCCUPANCY_ROUNDING:
        raise InputError(
            f"{site} has the partial occupancy {occupancy:g}; "
            "build an ordered cell with one whole atom on each site"
        )
