"""A file of atoms, read and written in the format that its name stands for."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Callable
from os import PathLike
from pathlib import PurePath

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import TextError, decoded, printable, read_bytes, text_lines
from scf.errors import InputError
from scf.inputs.geometry import Geometry, bohr_per_unit, check_separation
from scf.inputs.sources.cif import cif_blocks
from scf.inputs.sources.pdb import pdb_models
from scf.inputs.sources.poscar import parse_poscar
from scf.inputs.sources.sdf import sdf_records
from scf.inputs.xyz import format_xyz
from scf.inputs.xyz.reading import Frames, without_faults, xyz_frames

_FORMATS = {"CIF": r".*\.m?cif", "POSCAR": r".*\.(vasp|poscar)|(?!.*xyz$).*(POSCAR|CONTCAR).*"}
_BY_COLUMNS = {".pdb": "PDB file", ".ent": "PDB file", ".sdf": "SDF file", ".mol": "MOL file"}
_PARTS = {"CIF": "block", "PDB file": "model"}

log = logging.getLogger(__name__)

_ROUNDING_NOISE = re.compile(r"\S+e-(1[3-9]|[2-9]\d)\b")


def crystal_format(path: str | PathLike[str]) -> str | None:
    """`CIF` or `POSCAR` if the name stands for that, and None for xyz."""
    name = PurePath(path).name
    return next((kind for kind in _FORMATS if re.fullmatch(_FORMATS[kind], name, re.I)), None)


def read_geometries(path: str | PathLike[str], unit: str = "angstrom") -> list[Geometry]:
    """All frames of a CIF, POSCAR, PDB, SDF or MOL file or, under any other name, an xyz file."""
    return without_faults(frames_of(path, unit))


def frames_of(path: str | PathLike[str], unit: str) -> Frames:
    """As `read_geometries`, but of several frames each fails alone."""
    name = printable(str(path))
    if not (kind := _BY_COLUMNS.get(PurePath(path).suffix.lower()) or crystal_format(path)):
        return xyz_frames(path, unit)
    if bohr_per_unit(unit) == 1:
        raise InputError(f"{name}: a {kind} is always in ångström; leave out --unit")
    try:
        readers = _readers(read_bytes(path), kind, name)
    except TextError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    part = _PARTS.get(kind, "record")
    frames = [
        _attempt(read, kind, name + f", {part} {number}" * (len(readers) > 1))
        for number, read in enumerate(readers, 1)
    ]
    if len(frames) == 1:
        check_separation(*without_faults(frames))
    return iter(frames)


def _readers(content: bytes, kind: str, name: str) -> list[Callable[[], Geometry]]:
    """For each frame, the function that reads it."""
    lines = list(text_lines(content, name))
    if kind == "CIF":
        return cif_blocks(lines, name)
    if kind == "POSCAR":
        return [lambda: parse_poscar(lines, name)]
    if not lines:
        raise InputError("it is empty")
    rows = [row.rstrip() for row in decoded(content).replace("\ufeff", "").splitlines()]
    return pdb_models(rows, name) if "PDB" in kind else sdf_records(rows)


def _attempt(read: Callable[[], Geometry], kind: str, place: str) -> Geometry | InputError:
    try:
        return read()
    except InputError as error:
        return InputError(f"{place}: {error}")
    except Exception as error:  # parsers raise whatever a damaged file runs into
        cause = " ".join(str(error).split())[:100] or "unexpected content"
        return InputError(f"{place} is not a valid {kind}: {printable(cause)}")


def warn_of_losses(path: str | PathLike[str], geometry: Geometry) -> None:
    """Say what a crystal has that the format of `path` cannot hold."""
    if not geometry.cell:
        return
    kind, frozen = crystal_format(path), geometry.frozen
    in_part = frozen and any(any(row) != all(row) for row in frozen.flags)
    losses = {
        "which directions are periodic": kind and not all(geometry.cell.periodic),
        "the spin": kind and (any(geometry.moments) or (geometry.multiplicity or 1) > 1),
        "what is frozen": frozen
        and (kind == "CIF" or (in_part and frozen.along_cell != bool(kind))),
    }
    for loss in filter(losses.get, losses):
        log.warning("The format of %s cannot state %s.", path, loss)


def format_for(path: str | PathLike[str], geometry: Geometry, comment: str) -> str:
    """ASE writes a CIF, without symmetry, or a POSCAR. Only a crystal gets either.

    Under MPI, `ase.io.write` would write on the first rank alone and wait for all others.
    """
    if not (geometry.cell and (kind := crystal_format(path))):
        return format_xyz(geometry, comment)
    from ase import Atoms
    from ase.io.cif import write_cif
    from ase.io.vasp import write_vasp

    positions, vectors = (
        BOHR_IN_ANGSTROM * xyz for xyz in (geometry.coordinates, geometry.cell.vectors)
    )
    atoms = Atoms(geometry.symbols, positions, cell=vectors, pbc=True)
    if kind == "CIF":
        atoms.cell *= atoms.cell.handedness  # its lengths and angles would else mirror the crystal
        write_cif(content := io.BytesIO(), atoms)
        return f"# {comment}\n{_ROUNDING_NOISE.sub('0.0', content.getvalue().decode())}"
    atoms.set_constraint(geometry.frozen.in_ase() if geometry.frozen else None)
    write_vasp(text := io.StringIO(), atoms, direct=True)
    return comment + "\n" + text.getvalue().partition("\n")[2]
