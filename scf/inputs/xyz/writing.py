"""From a geometry to the text of an xyz frame."""

from __future__ import annotations

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library.text import Line
from scf.inputs.geometry import Geometry
from scf.inputs.xyz.atom_line import Columns, try_atom
from scf.inputs.xyz.comment_line import comment_stating


def format_xyz(geometry: Geometry, comment: str | None = None) -> str:
    """One frame in ångström, under `comment` or else the geometry's own.

    The geometry's charge and multiplicity are added to a comment that does not state them.
    """
    text = geometry.comment if comment is None else comment
    text = comment_stating(text, geometry.charge, geometry.multiplicity)
    if try_atom(Line(2, text), Columns()):
        text = f"# {text}"
    lines = [str(len(geometry.symbols)), text]
    ghosts = set(geometry.ghosts)
    for index, position in enumerate(geometry.coordinates * BOHR_IN_ANGSTROM):
        label = "@" * (index in ghosts) + geometry.symbols[index]
        lines.append(f"{label:<3}" + "".join(f" {value:z18.12f}" for value in position))
    return "\n".join([*lines, ""])
