"""From a geometry to the text of an xyz frame."""

from __future__ import annotations

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import Line
from scf.inputs.geometry import Geometry
from scf.inputs.isotopes import masses_of
from scf.inputs.xyz.atom_line import Columns, try_atom
from scf.inputs.xyz.comment_line import comment_stating, comment_with_cell

_PROPERTIES = "Properties=species:S:1:pos:R:3"


def format_xyz(geometry: Geometry, comment: str | None = None) -> str:
    """One frame in ångström, under `comment` or else the geometry's own.

    The geometry's charge and multiplicity are added to a comment that does not state them.
    A cell, moments, stated masses and frozen atoms are written as ASE writes them.
    """
    text = geometry.comment if comment is None else comment
    masses = geometry.masses and tuple(masses_of(geometry.symbols, geometry.masses, None))
    extra = ":initial_magmoms:R:1" * bool(geometry.moments) + ":masses:R:1" * bool(masses)
    masks = _move_masks(geometry)
    extra += f":move_mask:L:{len(masks[0].split())}" if masks else ""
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
        numbers = "".join(f" {value:z18.12f}" for value in values)
        lines.append(" ".join([f"{label:<3}{numbers}", *masks[index : index + 1]]))
    return "\n".join([*lines, ""])


def _move_masks(geometry: Geometry) -> list[str]:
    """One flag for each atom, or three if some are frozen along an axis, which xyz can state."""
    if not geometry.frozen:
        return []
    rows, along_cell = geometry.frozen
    if along_cell or all(all(row) or not any(row) for row in rows):
        return ["TF"[all(row)] for row in rows]
    return [" ".join("TF"[flag] for flag in row) for row in rows]
