"""PDB, SDF and MOL files. ASE reads the atoms, and we read the charges, which it leaves out."""

from __future__ import annotations

import io
import logging
import re
from typing import Any

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError
from scf.inputs.geometry import Geometry
from scf.inputs.isotopes import isotope_mass

log = logging.getLogger(__name__)

_VALENCES = {"B": 3, "C": 4, "N": 3, "O": 2}
_DOUBLET_CODE = 4  # in the charge column of an atom; the others count down from +3
_AROMATIC = 4  # among the orders of bonds
_ADD_HYDROGENS = "add them, for example with: obabel FILE -h --gen3d -O molecule.xyz"


def parse_pdb(lines: list[str], name: str) -> list[Geometry]:
    """A molecule for each model. A crystal's cell is not used."""
    models: list[list[str]] = [[]]
    for text in (line.rstrip() for line in lines):
        if text.startswith("END") and models[-1]:
            models.append([])
        elif text.startswith(("ATOM", "HETATM")):
            models[-1].append(text.ljust(80))
        elif text.startswith("CRYST1") and float(text[6:15]) > 1:
            log.info("The cell in %s is not used: a PDB file is read as a molecule.", name)
    if not models[0]:
        raise InputError("it has no ATOM or HETATM record")
    return [_model(rows, name) for rows in models if rows]


def _model(rows: list[str], name: str) -> Geometry:
    from ase.io import read

    if len({row[16] for row in rows} - {" "}) > 1:
        raise InputError("some atoms have alternative locations; keep one of each")
    charges = [re.fullmatch(r"(\d)([-+])|([-+]?\d)|", row[78:80].strip()) for row in rows]
    if not all(charges):
        raise InputError("columns 79 and 80 must be empty or hold a charge such as 1-")
    stated = [int(m[3] or m[2] + m[1]) for m in charges if m and m[0]]
    text = "".join(f"{row[:76]}{_element(row):>2}\n" for row in rows)
    geometry = _geometry(read(io.StringIO(text), format="proteindatabank"), stated)
    if "H" not in geometry.symbols and {"C", "N", "O"} & set(geometry.symbols):
        log.warning("%s has no hydrogen atoms. If they were left out, %s", name, _ADD_HYDROGENS)
    return geometry


def _element(row: str) -> str:
    """Without its own columns it ends in column 14, so that ` CA ` is carbon and `CA  ` calcium."""
    if stated := row[76:78].strip():
        return stated
    return "H" if row[12] == "H" and row[15] != " " else re.sub(r"[\d ]", "", row[12:14])


def parse_sdf(lines: list[str], name: str) -> list[Geometry]:
    """A molecule for each record."""
    records: list[list[str]] = [[]]
    for line in lines:
        if line.startswith("$$$$"):
            records.append([])
        else:
            records[-1].append(line.rstrip())
    return [_record(rows) for rows in records if any(rows)]


def _record(rows: list[str]) -> Geometry:
    from ase.io import read

    if "V3000" in rows[3]:
        raise InputError("the V3000 form is not read; save it as V2000, or as xyz")
    if "M  END" not in rows:
        raise InputError("a record is cut off: it has no line M  END")
    if rows[1][20:22] == "2D":
        raise InputError("it holds a flat drawing, not a geometry; make one with obabel --gen3d")
    count, bonds = int(rows[3][:3]), int(rows[3][3:6])
    atoms = read(io.StringIO("\n".join(rows)), format="mol")
    codes = np.array([int(row[36:39].strip() or 0) for row in rows[4 : 4 + count]])
    charges, radicals = np.where(codes > 0, _DOUBLET_CODE - codes, 0), 2 * (codes == _DOUBLET_CODE)
    if any(row.startswith(("M  CHG", "M  RAD")) for row in rows):  # these replace the column
        charges, radicals = (_listed(rows, key, count) for key in ("CHG", "RAD"))
    orders = np.zeros(count)
    for row in rows[4 + count : 4 + count + bonds]:
        order = int(row[6:9])
        orders[[int(row[:3]) - 1, int(row[3:6]) - 1]] += 1.5 if order == _AROMATIC else order
    unbonded = np.choose(radicals, [0, 2, 1, 2])  # a singlet, a doublet, a triplet
    for atom, symbol in enumerate(atoms.symbols):
        if orders[atom] + unbonded[atom] + abs(charges[atom]) < _VALENCES.get(symbol, 0) - 0.5:
            raise InputError(f"atom {atom + 1} ({symbol}) lacks hydrogens; {_ADD_HYDROGENS}")
    isotopes = zip(atoms.symbols, _listed(rows, "ISO", count), strict=True)
    return _geometry(
        atoms,
        charges[charges != 0].tolist(),
        multiplicity=1 + int(np.sum((radicals - 1).clip(0))) if radicals.any() else None,
        masses=tuple(isotope_mass(symbol, n) if n else 0.0 for symbol, n in isotopes),
    )


def _listed(rows: list[str], key: str, count: int) -> Any:
    """By atom, the values of lines such as `M  CHG  2   1   1   4  -1`."""
    values = np.zeros(count, dtype=int)
    for row in rows:
        if row.startswith(f"M  {key}"):
            numbers = np.array(row.split()[3:], dtype=int)
            values[numbers[::2] - 1] = numbers[1::2]
    return values


def _geometry(atoms: Any, charges: list[int], **more: Any) -> Geometry:
    places, charge = atoms.positions / BOHR_IN_ANGSTROM, sum(charges) if charges else None
    return Geometry(tuple(atoms.symbols), places, charge=charge, summed=("charge",), **more)
