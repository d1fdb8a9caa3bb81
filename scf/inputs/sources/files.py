"""A file of atoms, in the format that its name stands for."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import PurePath

from integrals.machinery.text import TextError, decoded, printable, read_bytes, text_lines
from scf.errors import InputError
from scf.inputs.geometry import Geometry, bohr_per_unit, check_separation
from scf.inputs.sources.cif import parse_cif
from scf.inputs.sources.connection_tables import parse_pdb, parse_sdf
from scf.inputs.sources.poscar import parse_poscar
from scf.inputs.xyz import read_xyz

_FORMATS = {"CIF": r".*\.cif", "POSCAR": r".*\.(vasp|poscar)|(?!.*xyz$).*(POSCAR|CONTCAR).*"}
_BY_COLUMNS = {".pdb": "PDB file", ".ent": "PDB file", ".sdf": "SDF file", ".mol": "MOL file"}


def crystal_format(path: str | PathLike[str]) -> str | None:
    """`CIF` or `POSCAR` if the name stands for that, and None for xyz."""
    name = PurePath(path).name
    return next((kind for kind in _FORMATS if re.fullmatch(_FORMATS[kind], name, re.I)), None)


def read_geometries(path: str | PathLike[str], unit: str = "angstrom") -> list[Geometry]:
    """All frames of a CIF, POSCAR, PDB, SDF or MOL file or, under any other name, an xyz file."""
    name = printable(str(path))
    if kind := _BY_COLUMNS.get(PurePath(path).suffix.lower()) or crystal_format(path):
        if bohr_per_unit(unit) == 1:
            raise InputError(f"{name}: a {kind} is always in ångström; leave out --unit")
        try:
            geometries = _parsed(read_bytes(path), kind, name)
        except TextError as error:
            raise InputError(str(error)) from None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except Exception as error:  # ASE's parsers raise whatever a damaged file runs into
            cause = " ".join(str(error).split())[:100] or "unexpected content"
            raise InputError(f"{name} is not a valid {kind}: {printable(cause)}") from None
        if len(geometries) == 1:
            check_separation(geometries[0])
        return geometries
    return read_xyz(path, unit)


def _parsed(content: bytes, kind: str, name: str) -> list[Geometry]:
    lines = list(text_lines(content, name))
    if kind in _FORMATS:
        return (parse_cif if kind == "CIF" else parse_poscar)(lines, name)
    if not lines:
        raise InputError("it is empty")
    return (parse_pdb if "PDB" in kind else parse_sdf)(decoded(content).splitlines(), name)
