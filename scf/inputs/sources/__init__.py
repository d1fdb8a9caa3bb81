"""Paths, ASE atoms and PySCF molecules as geometries."""

from __future__ import annotations

from os import PathLike
from typing import Any

from integrals.machinery.text import printable
from scf.errors import InputError
from scf.inputs.geometry import Geometry
from scf.inputs.sources.ase_atoms import from_ase
from scf.inputs.sources.files import read_geometries
from scf.inputs.sources.mole import from_mole
from scf.inputs.sources.record import Source, ghost_label, unused_label

__all__ = [
    "Source",
    "ghost_label",
    "read_geometries",
    "read_source",
    "unused_label",
]


def read_source(source: Any, unit: str) -> Source:
    """Anything that `build_molecule` takes. `unit` applies to files alone."""
    if isinstance(source, str | PathLike):
        source = _only_frame(source, unit)
    if isinstance(source, Geometry):
        return Source(source, source.symbols, "the comment line")
    if hasattr(source, "_bas"):
        return from_mole(source)
    if hasattr(source, "get_chemical_symbols"):
        return from_ase(source)
    raise InputError(
        f"expected a path, a Geometry, ASE Atoms or a PySCF Mole, not {type(source).__name__}"
    )


def _only_frame(path: str | PathLike[str], unit: str) -> Geometry:
    frames = read_geometries(path, unit)
    if len(frames) > 1:
        raise InputError(
            f"{printable(str(path))} holds {len(frames)} frames; "
            "pass one of those that lridft.inputs.read_geometries returns"
        )
    return frames[0]
