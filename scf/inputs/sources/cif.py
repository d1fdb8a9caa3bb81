"""Crystallographic information files. ASE parses them, and we fill the cell from their sites.

ASE's own filling would merge duplicate sites and keep the commonest element of a shared one.
"""

from __future__ import annotations

import io
import logging
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.elements import standard_symbol
from integrals.machinery.text import Line, quoted
from scf.errors import InputError
from scf.inputs.cell import UnitCell, check_occupancy
from scf.inputs.geometry import MIN_DISTANCE, Geometry, closest_pair
from scf.inputs.isotopes import HEAVY_HYDROGEN, isotope_mass

logger = logging.getLogger(__name__)

_TYPE = "_atom_site_type_symbol"
_OPERATIONS = (
    "_space_group_symop_operation_xyz",
    "_space_group_symop.operation_xyz",
    "_symmetry_equiv_pos_as_xyz",
)
_GROUP = (  # names first: a number does not tell P21/n from P21/c
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_it_number",
    "_space_group.it_number",
    "_symmetry_int_tables_number",
)


def parse_cif(lines: list[Line], name: str) -> list[Geometry]:
    """A geometry for each data block that has atoms."""
    from ase.io import cif

    text = "\n".join(line.text for line in lines if not line.text.startswith("#"))
    if not text.lower().startswith("data_"):
        raise InputError("a CIF must begin with a data_ line")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # ASE warns of the rows that it drops
        try:
            blocks = list(cif.parse_cif(io.StringIO(text)))
        except IndexError:
            raise InputError("the CIF ends in the middle of an entry") from None
    blocks = [block for block in blocks if _column(block, "_atom_site_label", _TYPE)]
    if not blocks:
        raise InputError("the CIF lists no atoms")
    return [_geometry(block, name) for block in blocks]


def _geometry(block: Any, name: str) -> Geometry:
    labels = list(map(str, _column(block, "_atom_site_label", _TYPE)))
    for label, occupancy in zip(labels, _column(block, "_atom_site_occupancy"), strict=False):
        if occupancy not in (".", "?"):
            check_occupancy(f"site {quoted(label)}", float(occupancy))
    vectors, (rotations, shifts) = _vectors(block), _operations(block)
    orbits = [_distinct(rotations @ site + shifts, vectors) for site in _sites(block, vectors)]
    sites = np.repeat(np.arange(len(labels)), [len(orbit) for orbit in orbits])
    elements = _elements(block, name)
    symbols = [elements[site] for site in sites]
    geometry = Geometry(
        tuple("H" if symbol in HEAVY_HYDROGEN else symbol for symbol in symbols),
        np.vstack(orbits) @ vectors / BOHR_IN_ANGSTROM,
        cell=UnitCell(vectors / BOHR_IN_ANGSTROM),
        masses=tuple(isotope_mass("H", s) if s in HEAVY_HYDROGEN else 0 for s in symbols),
    )
    first, second, distance = closest_pair(geometry)
    if distance < MIN_DISTANCE and sites[first] != sites[second]:
        one, other = (quoted(labels[sites[atom]]) for atom in (first, second))
        raise InputError(f"{one} and {other} are duplicate sites; keep one of them")
    return geometry


def _column(block: Any, *tags: str) -> list[Any]:
    """The values of the first of these tags that has any, in a loop or alone."""
    stated = (block[tag] for tag in tags if block.get(tag, "?") not in ("?", ".", []))
    values: Any = next(stated, [])
    return values if isinstance(values, list) else [values]


def _numbers(block: Any, tag: str) -> list[float]:
    values = _column(block, tag)
    if not values or not all(isinstance(value, int | float) for value in values):
        raise InputError(f"{tag} is missing or is not a number")
    return values


def _vectors(block: Any) -> Floats:
    """In ångström, with a along x and b in the xy plane."""
    from ase.geometry import cellpar_to_cell

    parameters = [_numbers(block, tag)[0] for tag in block.cell_tags]
    cosines = np.cos(np.radians(parameters[3:]))
    if min(parameters) <= 0 or 1 - cosines @ cosines + 2 * cosines.prod() < 1e-10:
        raise InputError("the cell is flat: its lengths and angles enclose no volume")
    return cellpar_to_cell(parameters)


def _sites(block: Any, vectors: Floats) -> Floats:
    """Fractional coordinates."""
    is_cartesian = "_atom_site_cartn_x" in block and "_atom_site_fract_x" not in block
    tag = "_atom_site_cartn_" if is_cartesian else "_atom_site_fract_"
    sites = np.transpose([_numbers(block, tag + axis) for axis in "xyz"])
    return sites @ np.linalg.inv(vectors) if is_cartesian else sites


def _operations(block: Any) -> tuple[Floats, Floats]:
    """The rotations and translations as listed, else those of a group with just one setting."""
    from ase.spacegroup.spacegroup import Spacegroup, SpacegroupNotFoundError, parse_sitesym

    if listed := _column(block, *_OPERATIONS):
        rotations, shifts = parse_sitesym([str(text).replace(" ", "") for text in listed])
        if not np.allclose(abs(np.linalg.det(rotations)), 1):
            raise InputError("a symmetry operation of the CIF is damaged")
        return rotations, shifts
    group = (_column(block, *_GROUP) or [1])[0]
    settings = []
    for setting in (1, 2):
        with suppress(SpacegroupNotFoundError):
            settings.append(Spacegroup(int(group) if str(group).isdigit() else group, setting))
    if len(settings) != 1:
        fault = "has two settings" if settings else "is unknown"
        raise InputError(
            f"the space group {quoted(str(group))} {fault}, and the CIF lists no symmetry "
            "operations; save it with them, or in P1"
        )
    return settings[0].get_op()


def _distinct(images: Floats, vectors: Floats) -> Floats:
    """A site's images in the cell. Those of a special position differ only by rounding."""
    steps = images[:, None] - images
    is_same = np.linalg.norm((steps - steps.round()) @ vectors, axis=2) < MIN_DISTANCE
    return images[~np.tril(is_same, -1).any(axis=1)] % 1


def _elements(block: Any, name: str) -> list[str]:
    """That of each site. The formula, if there is one, tells whether CA1 is carbon or calcium."""
    formula = set(re.findall("[A-Z][a-z]?", str(block.get("_chemical_formula_sum", ""))))
    elements = []
    for label in map(str, _column(block, _TYPE, "_atom_site_label")):
        readings = [standard_symbol(label[:2]), standard_symbol(label[:1])]
        readings += [label[:1]] * (label[:1] in HEAVY_HYDROGEN)
        known = [symbol for symbol in readings if symbol]
        if not known:
            raise InputError(f"unknown element {quoted(label)}")
        in_formula = [symbol for symbol in known if symbol in formula and _TYPE not in block]
        elements.append((in_formula or known)[0])
    if missing := sorted(formula - set(elements)):
        logger.warning("%s: the formula has %s, but no site does", name, ", ".join(missing))
    return elements
