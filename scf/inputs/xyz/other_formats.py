"""Files of other formats, which are recognised only to say what to do with them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from integrals.machinery.text import Line

ORCA_GEOMETRY = r"\*\s*(?:xyz|int|gzmt)(?:file)?\s+[-+]?\d+\s+\d"

_CONVERT = "convert it, for example with Open Babel: obabel FILE -O molecule.xyz"
_COPY = "copy its atoms to an xyz file, and give its charge and multiplicity as options"
_SIGNATURES = {  # each matches from the start of a line
    ("a PDB file", "name it NAME.pdb"): r"(?:ATOM|HETATM) *\d+ .*\d\.\d|CRYST1 |HEADER {4}",
    ("an SDF or MOL file", "name it NAME.sdf"): r"\d[\d ]+V[23]000$|M  END$",
    ("a MOL2 file", _CONVERT): r"@<TRIPOS>",
    ("a CIF", "name it NAME.cif"): r"_cell_length_a\s",
    ("a POSCAR", "name it POSCAR or NAME.vasp"): r"(?:Direct|Cartesian)$",
    ("a Turbomole file", _CONVERT): r"\$coord\b",
    ("an ORCA input", _COPY): rf"{ORCA_GEOMETRY}|%coords\b",
    ("a Q-Chem input", _COPY): r"\$molecule\b",
    # Or a route, a title, and the charge and multiplicity.
    ("a Gaussian input", _COPY): r"%(?:chk|mem|nproc\w*)=|\A#(?:.*\n){2,8}[-+]?\d+[ ,\t]+\d+$",
}
LINES_SEARCHED = 2000


def other_format(lines: Iterable[Line]) -> str | None:
    """What a file is that could not be read as xyz, and what to do with it."""
    text = "\n".join(line.text[:200] for line in lines)
    for (kind, advice), signature in _SIGNATURES.items():
        if re.search(f"^(?:{signature})", text, re.I | re.M):
            return f"looks like {kind}, not an xyz file; {advice}"
    return None
