"""Crystallographic information files. gemmi parses them, and we fill the cell from their sites.

Sites that coincide or are partly occupied are refused, where a library would keep one or both.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.text import Line, parse_number, quoted
from scf.errors import InputError
from scf.inputs.cell import check_occupancy
from scf.inputs.geometry import Geometry
from scf.inputs.sources import space_groups as groups
from scf.inputs.sources.cif_elements import check_formula, element_of_site, parse_formula
from scf.inputs.statements import along_one_axis
from scf.inputs.xyz.plausibility import check_names

_Block = dict[str, list[str]]
"""The values of each tag, which is in lower case and has no dots. An unknown value is empty."""

_LABEL, _TYPE = "_atom_site_label", "_atom_site_type_symbol"
_CELL = "length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"
_OPERATIONS = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_MAGNETIC = "_space_group_symop_magn_operation_xyz", "_space_group_symop_magn_centering_xyz"
_HALL = "_space_group_name_hall", "_symmetry_space_group_name_hall"
_GROUP = (  # names first: a number does not tell P21/n from P21/c
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_name_h-m_full",
    "_space_group_name_h-m_ref",
    "_space_group_it_number",
    "_symmetry_int_tables_number",
)
_NOT_READ = {
    "_cell_wave_vector|_space_group_symop_(magn_)?ssg": "it is a modulated structure",
    "_atom_site_label_comp_id": "it is a macromolecular CIF; save the atoms you need as PDB or xyz",
}
_MOMENT_ROUNDING = 0.05


def cif_blocks(lines: list[Line], name: str) -> list[Callable[[], Geometry]]:
    """For each data block that has atoms, the function that reads it."""
    numbers = pairwise([0, *(line.number for line in lines)])
    text = "".join(
        "\n" * (b - a) + _legal(line.text) for (a, b), line in zip(numbers, lines, strict=True)
    )
    marks = re.finditer(r"(?ims)^;.*?^;|^data_", text)  # a text field may hold anything
    starts = [mark.start() for mark in marks if mark[0][0] != ";"]
    if not starts:
        raise InputError("a CIF must have a data_ line")
    blocks = [
        partial(_geometry, text, start, end, name)
        for start, end in pairwise([*starts, len(text)])
        if re.search(r"(?i)_atom_site[._](label|type_symbol)\s", text[start:end])
    ]
    if not blocks:
        is_cut = re.search(r"\n_\S+$", text)
        raise InputError(
            f"the CIF {'ends in the middle of an entry' if is_cut else 'lists no atoms'}"
        )
    return list(blocks)


def _legal(line: str) -> str:
    """In ASCII, and with the quotes that people leave out around words and magnetic CIFs' lists."""
    line = " ".join(line.split()).encode("ascii", "replace").decode()
    line = re.sub(r"(?<= )\[[-0-9/., ]+\]$", r"'\g<0>'", line)
    return re.sub(r"""^(_\S+) ([^'"# ]+(?: [^'"#_ ][^'" ]*)+)$""", r"\1 '\2'", line)


def _parsed(text: str, start: int, end: int) -> _Block:
    from gemmi import cif

    try:
        items: Any = cif.read_string(text[start:end] + "\n")[0]
    except (ValueError, RuntimeError) as error:  # its lines count from the start of the block
        first = text.count("\n", 0, start) - 1
        cause = re.sub(r"^\w+:(\d+)\S*", lambda at: f"line {first + int(at[1])}", str(error))
        raise ValueError(cause) from None
    tags = [item.pair[0] for item in items if item.pair]
    tags += [tag for item in items if item.loop for tag in item.loop.tags]
    return {
        tag.lower().replace(".", "_"): [cif.as_string(v).strip() for v in items.find_values(tag)]
        for tag in tags
    }


def _geometry(text: str, start: int, end: int, name: str) -> Geometry:
    block = _parsed(text, start, end)
    for tags, cause in _NOT_READ.items():
        if any(re.match(tags, tag) for tag in block):
            raise InputError(cause)
    block = _without_dummies(block)
    if not (labels := _column(block, _LABEL, _TYPE)):
        raise InputError("the CIF lists no atoms")
    for label, occupancy in zip(labels, _column(block, "_atom_site_occupancy"), strict=False):
        if occupancy:
            check_occupancy(f"site {quoted(label)}", _number(occupancy, "_atom_site_occupancy"))
    vectors = groups.cell_vectors([_numbers(block, f"_cell_{tag}")[0] for tag in _CELL])
    formula = parse_formula(_value(block, "_chemical_formula_sum"))
    types = _column(block, _TYPE) or [""] * len(labels)
    elements = [element_of_site(*site, formula) for site in zip(labels, types, strict=True)]
    sites, (operations, reversals) = _sites(block, vectors), _operations(block, vectors)
    filling = groups.fill(sites, operations, vectors)
    geometry = groups.filled_cell(filling, elements, labels, vectors)
    _check_operations(block, filling, elements, operations, vectors)
    names = ["" if types[site] or formula else labels[site].upper() for site in filling.sites]
    check_names(geometry, names, "give the site a type symbol")
    attached = _column(block, "_atom_site_attached_hydrogens")
    if "H" not in geometry.symbols and any(map(parse_number, attached)):
        raise InputError("the sites have attached hydrogens, but no hydrogen has a site; add them")
    # With a group, Z says little: some programs give the whole cell's formula beside it.
    has_group = len(operations) > 1 or _value(block, *_HALL, *_GROUP)
    units = 0 if has_group else parse_number(_value(block, "_cell_formula_units_z")) or 0
    check_formula(formula, geometry.symbols, units, len(operations) == 1 and all(types), name)
    moments = _moments(block, sites, operations, reversals, vectors)
    return replace(geometry, moments=_collinear(moments[filling.sites, filling.operations]))


def _without_dummies(block: _Block) -> _Block:
    """Such sites mark places like the centre of a ring."""
    flags = [flag.lower() for flag in block.get("_atom_site_calc_flag", [])]
    return block | {
        tag: [value for value, flag in zip(values, flags, strict=True) if flag != "dum"]
        for tag, values in block.items()
        if "dum" in flags and re.match("_atom_site_(label|type|fract|cartn|occup|attached)", tag)
    }


def _column(block: _Block, *tags: str) -> list[str]:
    """The values of the first of these tags that has any, in a loop or alone."""
    return next((block[tag] for tag in tags if any(block.get(tag, ()))), [])


def _value(block: _Block, *tags: str) -> str:
    return next(iter(_column(block, *tags)), "")


def _numbers(block: _Block, tag: str) -> list[float]:
    return [_number(value, tag) for value in block.get(tag) or [""]]


def _number(value: str, tag: str) -> float:
    """Without its uncertainty."""
    if (number := parse_number(re.sub(r"\([0-9.]*\)?$", "", value))) is None:
        raise InputError(
            f"{tag} is missing or is not a number" + f": {quoted(value)}" * bool(value)
        )
    return number


def _triples(block: _Block, tag: str) -> Floats:
    return np.transpose([_numbers(block, tag + axis) for axis in "xyz"])


def _sites(block: _Block, vectors: Floats) -> Floats:
    """Fractional coordinates."""
    if "_atom_site_cartn_x" in block and "_atom_site_fract_x" not in block:
        return _triples(block, "_atom_site_cartn_") @ np.linalg.inv(vectors)
    return _triples(block, "_atom_site_fract_")


def _operations(block: _Block, vectors: Floats) -> tuple[Floats, Floats]:
    """As listed, else by the group's symbol. With each comes -1 if it reverses time, else 1."""
    import gemmi

    if _column(block, _MAGNETIC[0]):
        (turns, signs), (shifts, more) = (_magnetic(_column(block, tag)) for tag in _MAGNETIC)
        return (shifts[:, None] @ turns).reshape(-1, 4, 4), np.outer(more, signs).ravel()
    if any(tag.startswith("_space_group_magn") for tag in block):
        raise InputError("the magnetic space group is named, but its operations are not listed")
    if listed := _column(block, *_OPERATIONS):
        operations = np.array(list(map(groups.parse_operation, listed)))
    elif hall := _value(block, *_HALL):
        operations = groups.fitted(groups.matrices_of(gemmi.symops_from_hall(hall)), hall, vectors)
    else:
        symbol = _value(block, *_GROUP) or "P 1"
        origin = _value(block, "_space_group_it_coordinate_system_code")
        if origin in ("1", "2") and len(both := groups.settings_of(symbol, vectors)) == 2:
            symbol = both[int(origin) - 1].xhm()
        operations = groups.only_setting(symbol, vectors)
    return operations, np.ones(len(operations))


def _magnetic(listed: list[str]) -> tuple[Floats, Floats]:
    """The matrices and the signs of operations such as `x+1/2,y,z,-1`."""
    parts = [text.rpartition(",") for text in listed or ["x,y,z,1"]]
    matrices = [groups.parse_operation(part[0]) for part in parts]
    return np.array(matrices), np.sign([int(part[2]) for part in parts])


def _check_operations(
    block: _Block, filling: groups.Filling, elements: list[str], operations: Floats, vectors: Floats
) -> None:
    """Symbols may be those of another setting, or be kept after the cell has been filled."""
    import gemmi

    if not groups.is_invariant(filling, elements, operations, vectors):
        raise InputError("the symmetry operations are no group: some are missing or damaged")
    if _column(block, _MAGNETIC[0]):  # any other symbol is that of the parent structure
        return
    named = {s: groups.settings_of(s, vectors) for tag in _GROUP if (s := _value(block, tag))}
    if (hall := _value(block, *_HALL)) and re.fullmatch(r"-?[A-Z]( [-0-9a-z\"'*]+)+", hall):
        found = gemmi.find_spacegroup_by_ops(gemmi.symops_from_hall(hall))
        named[hall] = [found] if found else []
    for symbol, settings in named.items():
        if not settings or settings[0].number in (1, groups.number_of(operations, vectors)):
            continue
        stated = (groups.matrices_of(setting.operations()) for setting in settings)
        if not any(groups.is_invariant(filling, elements, one, vectors) for one in stated):
            raise InputError(
                f"the space group {quoted(symbol)} disagrees with the {len(operations)} symmetry "
                "operation(s) that the CIF gives otherwise; correct or remove one of the two"
            )


def _moments(
    block: _Block, sites: Floats, operations: Floats, reversals: Floats, vectors: Floats
) -> Floats:
    """(sites, operations, 3): the Cartesian moment of each image. Moments are axial vectors."""
    stated = np.zeros((len(sites), 3))
    if owners := _column(block, "_atom_site_moment_label"):
        labels = _column(block, _LABEL)
        if unknown := sorted(set(owners) - set(labels)):
            raise InputError(f"{quoted(unknown[0])} has a moment but no site")
        if "_atom_site_moment_cartn_x" in block:
            values = _triples(block, "_atom_site_moment_cartn_")
        else:
            axes = vectors / np.linalg.norm(vectors, axis=1)[:, None]
            values = _triples(block, "_atom_site_moment_crystalaxis_") @ axes
        stated[list(map(labels.index, owners))] = values
    turns = operations[:, :3, :3]
    turns = turns * (reversals * np.linalg.det(turns))[:, None, None]
    moments = np.einsum("oij,sj->soi", turns, stated @ np.linalg.inv(vectors)) @ vectors
    for site in np.flatnonzero(stated.any(axis=1)):
        first = groups.coincide(groups.images_of(sites[[site]], operations)[0], vectors).argmax(0)
        if abs(moments[site] - moments[site, first]).max() > _MOMENT_ROUNDING:
            raise InputError(f"the symmetry operations forbid the moment of {quoted(labels[site])}")
    return moments


def _collinear(moments: Floats) -> tuple[float, ...]:
    if (lengths := along_one_axis(moments)) is None:
        raise InputError("the magnetic structure is non-collinear; lridft has collinear spins only")
    return tuple(lengths.tolist()) if lengths.any() else ()
