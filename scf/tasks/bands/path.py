"""The primitive cell of a crystal, and a path through its Brillouin zone, from ASE."""

from __future__ import annotations

import logging
import re
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import quoted
from integrals.periodic import Supercell
from integrals.periodic.symmetry import SpaceGroup
from scf.errors import InputError
from scf.inputs.cell import UnitCell, kinds_in_crystal

log = logging.getLogger(__name__)

SYMMETRY = 1e-3
"""In bohr: how far from their symmetric places atoms may be, as in a file with few digits."""

_ROUNDING = 2e-3  # Å; a cell with three decimals is still to be recognised
_MOST_POINTS = 10_000


class Path(NamedTuple):
    """ASE's `BandPath` in a cell. Atoms with the same number in `sites` are one atom of that."""

    cell: UnitCell
    sites: Indices
    in_ase: Any

    @property
    def waves(self) -> Floats:
        """The Cartesian k-points, in bohr⁻¹."""
        return 2 * np.pi * self.in_ase.kpts @ np.linalg.inv(self.cell.vectors).T

    def axis(self) -> tuple[Floats, tuple[tuple[float, str], ...]]:
        """Each point's distance along the path in Å⁻¹, and the distance and letter of each corner.

        ASE's own axis takes two corners with no point between them for a jump.
        """
        from ase.dft.kpoints import parse_path_string

        points, corners, at = self.in_ase.kpts, [], 0
        steps = np.linalg.norm(np.diff(self.waves, axis=0, prepend=self.waves[:1]), axis=1)
        for part in parse_path_string(self.in_ase.path):
            for place, letter in enumerate(part):
                apart = abs(points[at:] - self.in_ase.special_points[letter]).max(axis=1)
                ahead = int(np.argmax(apart < 1e-9))
                at += ahead
                steps[at] *= bool(place or not ahead)
                corners.append((at, letter))
        distances = np.cumsum(steps) / BOHR_IN_ANGSTROM
        return distances, tuple((float(distances[at]), letter) for at, letter in corners)


def path_in(mol: Any, letters: str | None, points: int, whole_cell: bool) -> Path:
    """That of the primitive cell, unless only the given one has points with these letters."""
    from ase.cell import Cell
    from ase.dft.kpoints import parse_path_string

    if not isinstance(points, Integral) or not 2 <= points <= _MOST_POINTS:
        raise InputError(
            f"--points must be a whole number from 2 to {_MOST_POINTS}, not {points!r}"
        )
    if not isinstance(letters, str | None):
        raise InputError(f"the path is text, such as GXWLG, not {letters!r}")
    plain = letters and re.sub(r"[-–\s]", "", letters.upper()).replace("Γ", "G").replace("|", ",")
    parts = parse_path_string(plain) if plain else []
    given, offers = (mol.crystal.cell, np.arange(mol.natm)), []
    for cell, sites in [given] if whole_cell else [_primitive(mol) or given, given]:
        in_ase = Cell(cell.vectors * BOHR_IN_ANGSTROM)
        offers.append(
            known := in_ase.bandpath(npoints=0, pbc=cell.periodic, eps=_ROUNDING).special_points
        )
        if letters is None or (parts and all(part[1:] and {*part} <= {*known} for part in parts)):
            return Path(
                cell, sites, in_ase.bandpath(plain, int(points), pbc=cell.periodic, eps=_ROUNDING)
            )
    raise InputError(
        f"the path {quoted(str(letters))} must join two or more of this lattice's points "
        f"{' '.join(sorted(offers[0]))}, with a comma for a jump"
    )


def _primitive(mol: Any) -> tuple[UnitCell, Indices] | None:
    """The smaller cell of a crystal that has one."""
    import spglib

    cell, centres, kinds = mol.crystal.cell, mol.atom_coords(), kinds_in_crystal(mol)
    translations = SpaceGroup.of(Supercell(cell.vectors), centres, kinds, SYMMETRY).translations
    if len(translations) == 1:
        return None
    if not all(cell.periodic):
        log.info("This slab or wire has a smaller cell. Its bands are folded into the given one.")
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of its own way to report errors
        atoms: Any = cell.vectors, centres @ np.linalg.inv(cell.vectors), kinds
        found = spglib.standardize_cell(
            atoms, to_primitive=True, no_idealize=True, symprec=SYMMETRY
        )
    return found and (
        UnitCell(np.array(found[0])),
        np.min([op.images for op in translations], axis=0),
    )
