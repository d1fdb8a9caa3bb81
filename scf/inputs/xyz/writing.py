"""From a geometry to the text of an xyz frame."""

from __future__ import annotations

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line
from scf.inputs.geometry import Geometry
from scf.inputs.isotopes import masses_of
from scf.inputs.xyz.atom_line import Columns, try_atom
from scf.inputs.xyz.comment_line import comment_stating
from scf.inputs.xyz.lattice import comment_with_cell

_PROPERTIES = "Properties=species:S:1:pos:R:3"


def format_xyz(geometry: Geometry, comment: str | None = None) -> str:
    """One frame in ångström, under `comment` or else the geometry's own.

    The geometry's charge and multiplicity are added to a comment that does not state them.
    A cell, moments and stated masses are written as ASE writes them.
    """
    text = geometry.comment if comment is None else comment
    masses = geometry.masses and tuple(masses_of(geometry.symbols, geometry.masses, None))
    extra = ":initial_magmoms:R:1" * bool(geometry.moments) + ":masses:R:1" * bool(masses)
    columns = _PROPERTIES + extra if extra or geometry.cell else ""
    text = comment_stating(text, geometry.charge, geometry.multiplicity, columns)
    text = comment_with_cell(text, geometry.cell)
    if try_atom(Line(2, text), Columns()):
        text = f"# {text}"
    lines = [str(len(geometry.symbols)), text]
    ghosts = set(geometry.ghosts)
    for index, position in enumerate(geometry.coordinates * BOHR_IN_ANGSTROM):
        label = "@" * (index in ghosts) + geometry.symbols[index]
        values = *position, *geometry.moments[index : index + 1], *masses[index : index + 1]
        lines.append(f"{label:<3}" + "".join(f" {value:z18.12f}" for value in values))
    return "\n".join([*lines, ""])
