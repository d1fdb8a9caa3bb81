"""The symmetry that a CIF or PDB file states, and the cell that it fills from the file's sites."""

from __future__ import annotations

import re
import warnings
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import quoted
from scf.errors import InputError
from scf.inputs.cell import UnitCell
from scf.inputs.geometry import MIN_DISTANCE, Geometry, closest_pair
from scf.inputs.isotopes import HEAVY_HYDROGEN, isotope_mass

if TYPE_CHECKING:
    import gemmi

_TERM = re.compile(r"([-+]?)([0-9./]*)\*?([xyz]?)")
_ORIGINS = {r"(?i) s$|\(origin choice 1\)": ":1", r"(?i) z$|\(origin choice 2\)": ":2"}
_TWOFOLD_AXES = r"(?<= )(?:21?/|4[12]?/(?=. -3))"  # and the fourfold ones of a cubic group
_CELL_MISFIT = 0.02


class Filling(NamedTuple):
    """The atoms of a cell in fractional coordinates, and the site and operation that gave each."""

    fractions: Floats
    sites: Indices
    operations: Indices


def cell_vectors(parameters: list[float]) -> Floats:
    """From three lengths and three angles, with a along x and b in the xy plane."""
    from ase.geometry import cellpar_to_cell

    cosines = np.cos(np.radians(parameters[3:]))
    if min(parameters) <= 0 or 1 - cosines @ cosines + 2 * cosines.prod() < 1e-10:
        raise InputError("the cell is flat: its lengths and angles enclose no volume")
    return cellpar_to_cell(parameters)


def parse_operation(text: str) -> Floats:
    """The 4 × 4 matrix of `-y, x, z+1/4`. gemmi's would allow only shifts in 24ths."""
    matrix, parts = np.diag([0.0, 0, 0, 1]), "".join(text.lower().split()).split(",")
    terms = [list(map(_TERM.fullmatch, re.findall("[-+]?[^-+]+", part))) for part in parts]
    for row, found in zip(matrix[:3], terms, strict=False):
        for sign, factor, axis in (term.groups() for term in found if term):
            row["xyz".index(axis) if axis else 3] += float(Fraction(sign + (factor or "1")))
    if len(parts) != 3 or not all(map(all, terms)) or abs(abs(np.linalg.det(matrix)) - 1) > 1e-6:
        raise InputError(f"the symmetry operation {quoted(text)} is damaged")
    return matrix


def matrices_of(group: gemmi.GroupOps) -> Floats:
    """(operations, 4, 4), acting on fractional coordinates."""
    return np.array([operation.float_seitz() for operation in group])


def settings_of(symbol: str, vectors: Floats) -> list[gemmi.SpaceGroup]:
    """What a Hermann-Mauguin symbol or a number can stand for. The cell tells R from H axes."""
    import gemmi
    from ase.geometry import cell_to_cellpar

    if symbol.isdigit() and 3 <= int(symbol) <= 74:  # monoclinic and orthorhombic axes vary
        return [group for group in gemmi.spacegroup_table() if group.number == int(symbol)]
    for spelling, origin in _ORIGINS.items():
        symbol = re.sub(spelling, origin, symbol)
    symbol = re.sub(r"\s+\(.*\)$|[_()]", "", symbol)
    if symbol.count("/") > 1 or "-3" in symbol:  # a full symbol
        symbol = re.sub(_TWOFOLD_AXES, "", symbol)
    alpha, _, gamma = cell_to_cellpar(vectors)[3:]
    found = (gemmi.find_spacegroup_by_name(symbol, alpha, gamma, origin) for origin in "12")
    return list({group.hall: group for group in found if group}.values())


def only_setting(symbol: str, vectors: Floats) -> Floats:
    """The operations of a group that a file names but does not list."""
    if len(settings := settings_of(symbol, vectors)) == 1:
        return fitted(matrices_of(settings[0].operations()), symbol, vectors)
    if not settings:
        raise InputError(f"the space group {quoted(symbol)} is unknown; list its operations")
    first, second = (group.xhm() for group in settings[:2])
    raise InputError(
        f"the space group {quoted(symbol)} has several settings, such as '{first}' and "
        f"'{second}'; name one, or list its operations"
    )


def fitted(operations: Floats, symbol: str, vectors: Floats) -> Floats:
    """The operations, if they are rigid motions of this cell."""
    turns = vectors.T @ operations[:, :3, :3] @ np.linalg.inv(vectors.T)
    if abs(np.linalg.svd(turns, compute_uv=False) - 1).max() > _CELL_MISFIT:
        raise InputError(f"the cell's lengths and angles do not fit space group {quoted(symbol)}")
    return operations


def number_of(operations: Floats, vectors: Floats) -> int | None:
    """That of the space group which the operations form, in any setting."""
    import spglib

    turns, shifts = operations[:, :3, :3].round().astype("intc"), operations[:, :3, 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of its own way to report errors
        found = spglib.get_spacegroup_type_from_symmetry(turns, shifts, vectors, 1e-2)
    return found.number if found else None


def images_of(fractions: Floats, operations: Floats) -> Floats:
    """(points, operations, 3)"""
    return np.einsum("oij,pj->poi", operations[:, :3, :3], fractions) + operations[:, :3, 3]


def coincide(images: Floats, vectors: Floats) -> Floats:
    """For each pair of points, whether they differ only by rounding and by cell vectors."""
    steps = images[:, None] - images
    return np.linalg.norm((steps - steps.round()) @ vectors, axis=2) < MIN_DISTANCE


def fill(sites: Floats, operations: Floats, vectors: Floats) -> Filling:
    """The distinct images of each site. Sites that coincide are not merged."""
    images = images_of(sites, operations)
    is_new = np.array([~np.tril(coincide(orbit, vectors), -1).any(axis=1) for orbit in images])
    return Filling(images[is_new] % 1, *np.nonzero(is_new))


def is_invariant(
    filling: Filling, elements: list[str], operations: Floats, vectors: Floats
) -> bool:
    """Whether the operations move each atom onto one of the same element."""
    from scipy.spatial import KDTree

    lengths, kinds = np.linalg.norm(vectors, axis=1), np.array(elements)[filling.sites]
    tree = KDTree(filling.fractions * lengths % lengths, boxsize=lengths)
    distances, found = tree.query(images_of(filling.fractions, operations) * lengths)
    return bool(distances.max() < 2 * MIN_DISTANCE and (kinds[found] == kinds[:, None]).all())


def atoms_at(elements: list[str], places: Floats, vectors: Floats | None = None) -> Geometry:
    """From places and cell vectors in ångström. D and T are hydrogen with their masses."""
    return Geometry(
        tuple("H" if element in HEAVY_HYDROGEN else element for element in elements),
        places / BOHR_IN_ANGSTROM,
        cell=None if vectors is None else UnitCell(vectors / BOHR_IN_ANGSTROM),
        masses=tuple(isotope_mass("H", e) if e in HEAVY_HYDROGEN else 0 for e in elements),
    )


def filled_cell(
    filling: Filling, elements: list[str], labels: list[str], vectors: Floats
) -> Geometry:
    """The crystal, from the element and the label of each site."""
    sites = filling.sites
    geometry = atoms_at([elements[site] for site in sites], filling.fractions @ vectors, vectors)
    first, second, distance = closest_pair(geometry)
    if distance < MIN_DISTANCE and sites[first] != sites[second]:
        one, other = (quoted(labels[sites[atom]]) for atom in (first, second))
        raise InputError(f"{one} and {other} are duplicate sites; keep one of them")
    return geometry
