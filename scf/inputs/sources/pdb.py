"""PDB files, whose atoms are read by column.

gemmi's reader would sort them by residue, stop at the first END, and take a damaged number for 0.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import ATOMIC_NUMBERS, standard_symbol
from integrals.machinery.text import Line, parse_number, quoted
from scf.errors import InputError
from scf.inputs.cell import UnitCell, check_occupancy
from scf.inputs.geometry import Geometry
from scf.inputs.isotopes import HEAVY_HYDROGEN
from scf.inputs.sources import space_groups as groups
from scf.inputs.sources.sdf import ADD_HYDROGENS
from scf.inputs.xyz.plausibility import ATOM_NAME, bonded_as

log = logging.getLogger(__name__)

_CONTACT = 2.5  # Å beyond the covalent radii: molecules of a solid or liquid are nearer than this
_DENSE, _SPARSE = 25, 100  # Å³ per atom: surely a whole crystal, and surely a piece cut from one


def pdb_models(lines: list[str], name: str) -> list[Callable[[], Geometry]]:
    """For each model, the function that reads it. A cell holds until the next is stated."""
    models: list[tuple[list[Line], dict[str, str]]] = []
    header: dict[str, str] = {}
    is_open = False
    for number, text in enumerate(lines, 1):
        if re.match("END|MODEL", text):
            is_open = False
        elif re.match("CRYST1|SCALE[123]", text):
            header[text[:6]] = text
        elif re.match("ATOM|HETATM", text):
            if not is_open:
                models.append(([], dict(header)))
            models[-1][0].append(Line(number, text.ljust(80)))
            is_open = True
        elif re.match(r"(?i)\s*(ATOM|HETATM)\s*\d", text):
            raise InputError(f"line {number} must begin with ATOM or HETATM, in column 1")
    if not models:
        raise InputError("it has no ATOM or HETATM record")
    return [partial(_model, rows, cell or header, name) for rows, cell in models]


def _model(rows: list[Line], header: dict[str, str], name: str) -> Geometry:
    if len({row.text[16] for row in rows} - {" "}) > 1:
        raise InputError("some atoms have alternative locations; keep one of each")
    places = np.array([_place(row) for row in rows])
    charges, elements = np.array(list(map(_charge, rows))), _elements(rows, places)
    geometry, sites = groups.atoms_at(elements, places), np.arange(len(rows))
    if "CRYST1" in header:
        geometry, sites = _in_cell(geometry, elements, rows, header, name)
    if "H" not in geometry.symbols:
        _check_without_hydrogen(geometry, rows, name)
    charge = int(charges[sites].sum()) if charges.any() else None
    return replace(geometry, charge=charge, summed=("charge",))


def _place(row: Line) -> list[float]:
    numbers = [parse_number(row.text[start : start + 8].strip()) for start in (30, 38, 46)]
    if None in numbers:
        raise InputError(f"line {row.number} must hold x, y and z in columns 31 to 54")
    return [number or 0.0 for number in numbers]


def _charge(row: Line) -> int:
    if not (match := re.fullmatch(r"(\d)([-+])|([-+]?\d)|", row.text[78:80].strip())):
        raise InputError(f"line {row.number}: columns 79 and 80 must be empty or a charge like 1-")
    return int(match[3] or match[2] + match[1]) if match[0] else 0


def _elements(rows: list[Line], places: Floats) -> list[str]:
    """Those of columns 77 and 78, or else what the atoms' names stand for."""
    stated = [row.text[76:78].strip().capitalize() for row in rows]
    if all(stated):
        return stated
    names = [re.sub("^[^A-Za-z]*|[^A-Za-z].*", "", row.text[12:16]) for row in rows]
    light = [
        standard_symbol(element or name[:1]) or standard_symbol(name[:2]) or "H"
        for element, name in zip(stated, names, strict=True)
    ]
    is_bonded = bonded_as(light, groups.atoms_at(light, places))
    return [stated[i] or _named(row, names[i], is_bonded[i]) for i, row in enumerate(rows)]


def _named(row: Line, letters: str, is_bonded: bool) -> str:
    """By the standard ` CA ` is carbon and `CA  ` calcium, but many programs align names freely.

    `is_bonded` says whether the atom has a neighbour at a bond length of its first letter.
    """
    residue = row.text[17:21].strip(" +-")
    one = letters[:1] if letters[:1] in HEAVY_HYDROGEN else standard_symbol(letters[:1])
    two = standard_symbol(letters[:2]) if len(letters) > 1 else None
    if one and len(letters) == 1:
        return one
    if two and (letters[:2] == two or (len(letters) == 2 and (not one or letters == residue))):
        return two
    is_name = not two or ATOM_NAME.match(two)
    if one and is_bonded and is_name:
        return one
    if two and len(letters) == 2 and (row.text[12] != " " or not (is_bonded or is_name)):
        return two
    raise InputError(
        f"line {row.number}: the name {quoted(row.text[12:16].strip())} leaves the element in "
        "doubt; give it in columns 77 and 78"
    )


def _in_cell(
    molecule: Geometry, elements: list[str], rows: list[Line], header: dict[str, str], name: str
) -> tuple[Geometry, Indices]:
    """The crystal if the atoms make one, else the molecule; and the row that each atom is from."""
    import gemmi

    record = header["CRYST1"]
    fields = [parse_number(record[a:b].strip()) for a, b in pairwise((6, 15, 24, 33, 40, 47, 54))]
    if None in fields:
        raise InputError("CRYST1 must hold three lengths and three angles in columns 7 to 54")
    sites, symbol = np.arange(len(rows)), record[55:66].strip() or "P 1"
    cell = gemmi.read_pdb_string("\n".join(line.ljust(80) for line in header.values())).cell
    if not cell.is_crystal() or not cell.volume > 1:  # programs write 1 or 0 for no cell
        return molecule, sites
    vectors, places = np.array(cell.orth.mat.tolist()).T, molecule.coordinates * BOHR_IN_ANGSTROM
    if abs(np.diag(np.ptp(places, axis=0)) - vectors).max() < 0.02:
        raise InputError("the cell is just the extent of the atoms; remove the CRYST1 line")
    order = max((len(one.operations()) for one in groups.settings_of(symbol, vectors)), default=1)
    volume = cell.volume / len(rows) / order
    is_p1 = symbol.replace(" ", "") == "P1"
    box = UnitCell(vectors / BOHR_IN_ANGSTROM)
    if not (_touches_images(molecule, box) if is_p1 else volume < _SPARSE):
        log.info("The atoms of %s do not fill its cell, and are read as a molecule.", name)
        return molecule, sites
    for row in rows:  # programs that have no occupancies write 0
        check_occupancy(f"line {row.number}", parse_number(row.text[54:60].strip()) or 1)
    if is_p1:
        return replace(molecule, cell=box), sites
    operations = groups.only_setting(symbol, vectors)
    if volume > _DENSE:
        raise InputError(
            f"the atoms fill only part of their cell in {quoted(symbol)}; "
            "remove the CRYST1 line for a molecule, or save a crystal as CIF"
        )
    fractions = (places - cell.orth.vec.tolist()) @ np.linalg.inv(vectors)
    filling = groups.fill(fractions, operations, vectors)
    labels = [row.text[12:16].strip() for row in rows]
    return groups.filled_cell(filling, elements, labels, vectors), filling.sites


def _touches_images(molecule: Geometry, cell: UnitCell) -> bool:
    from pyscf.data.radii import COVALENT
    from scipy.spatial import KDTree

    radii = np.take(COVALENT, [ATOMIC_NUMBERS[symbol] for symbol in molecule.symbols], mode="clip")
    steps = cell.with_images(np.zeros((1, 3)))[1:]
    distances, found = KDTree(molecule.coordinates).query(molecule.coordinates + steps)
    return bool((distances - radii - radii[found]).min() * BOHR_IN_ANGSTROM < _CONTACT)


def _check_without_hydrogen(geometry: Geometry, rows: list[Line], name: str) -> None:
    """Water needs some, as does a carbon with fewer than three neighbours and no multiple bond."""
    from scipy.spatial import KDTree

    places, cell = geometry.coordinates, geometry.cell
    images = BOHR_IN_ANGSTROM * (cell.with_images(places) if cell else places[None])
    carbons = images[0, np.array(geometry.symbols) == "C"]
    first, _, third = KDTree(images.reshape(-1, 3)).query(carbons, k=[2, 3, 4])[0].T
    has_water = any(row.text[17:20] in ("HOH", "WAT", "DOD") for row in rows)
    if has_water or ((first > 1.3) & (third > 2.2) & (first < np.inf)).any():
        raise InputError(f"it has no hydrogen atoms; if any belong, {ADD_HYDROGENS}; else use xyz")
    if {"C", "N", "O"} & set(geometry.symbols):
        log.warning("%s has no hydrogen atoms. If they were left out, %s", name, ADD_HYDROGENS)
