"""SDF and MOL files in the V2000 form, with their charges, radicals and isotopes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from integrals.arrays import Indices
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError
from scf.inputs.geometry import Geometry
from scf.inputs.isotopes import HEAVY_HYDROGEN, isotope_mass, masses_of

ADD_HYDROGENS = "add them, for example with: obabel FILE -h --gen3d -O molecule.xyz"

_VALENCES = {"B": 3, "C": 4, "N": 3, "O": 2, "F": 1, "Si": 4, "P": 3, "S": 2, "Cl": 1, "Br": 1}
_DOUBLET_CODE = 4  # in the charge column of an atom; the others count down from +3
_AROMATIC = 4  # among the orders of bonds


def sdf_records(lines: list[str]) -> list[Callable[[], Geometry]]:
    """For each record, the function that reads it."""
    records: list[list[str]] = [[]]
    for line in lines:
        if line.startswith("$$$$"):
            records.append([])
        else:
            records[-1].append(line)
    if not any(map(any, records)):
        raise InputError("it is empty")
    return [partial(_record, rows) for rows in records if any(rows)]


def _record(rows: list[str]) -> Geometry:
    if "M  END" not in rows[4:]:
        raise InputError("a record is cut off: it has no line M  END")
    if "V3000" in rows[3]:
        raise InputError("the V3000 form is not read; save it as V2000, or as xyz")
    if rows[1][20:22] == "2D":
        raise InputError("it holds a flat drawing, not a geometry; make one with obabel --gen3d")
    count, bonds = int(rows[3][:3]), int(rows[3][3:6])
    atoms = rows[4 : 4 + count]
    labels = [row.split()[3] for row in atoms]
    symbols = tuple("H" if label in HEAVY_HYDROGEN else label.capitalize() for label in labels)
    codes = np.array([int(row[36:39].strip() or 0) for row in atoms])
    charges, radicals = np.where(codes > 0, _DOUBLET_CODE - codes, 0), 2 * (codes == _DOUBLET_CODE)
    if any(row.startswith(("M  CHG", "M  RAD")) for row in rows):  # these replace the column
        charges, radicals = (_listed(rows, key, count) for key in ("CHG", "RAD"))
    orders = np.zeros(count)
    for row in rows[4 + count : 4 + count + bonds]:
        order = int(row[6:9])
        orders[[int(row[:3]) - 1, int(row[3:6]) - 1]] += 1.5 if order == _AROMATIC else order
    unbonded = np.choose(radicals, [0, 2, 1, 2])  # a singlet, a doublet, a triplet
    for atom, symbol in enumerate(symbols):
        if orders[atom] + unbonded[atom] + abs(charges[atom]) < _VALENCES.get(symbol, 0) - 0.5:
            raise InputError(f"atom {atom + 1} ({symbol}) lacks hydrogens; {ADD_HYDROGENS}")
    return Geometry(
        symbols,
        np.array([row.split()[:3] for row in atoms], dtype=float) / BOHR_IN_ANGSTROM,
        charge=int(charges.sum()) if charges.any() else None,
        multiplicity=1 + int(np.sum((radicals - 1).clip(0))) if radicals.any() else None,
        masses=tuple(map(_mass, atoms, symbols, _listed(rows, "ISO", count))),
        summed=("charge",),
    )


def _mass(row: str, symbol: str, listed: int) -> float:
    """By the mass number that is listed, else by D or T, else by the column of differences."""
    number = listed or HEAVY_HYDROGEN.get(row.split()[3])
    if not number and (difference := int(row[34:36].strip() or 0)):
        number = round(masses_of([symbol], (), None)[0]) + difference
    return isotope_mass(symbol, number) if number else 0.0


def _listed(rows: list[str], key: str, count: int) -> Indices:
    """By atom, the values of lines such as `M  CHG  2   1   1   4  -1`."""
    values = np.zeros(count, dtype=int)
    for row in rows:
        if row.startswith(f"M  {key}"):
            numbers = np.array(row.split()[3:], dtype=int)
            values[numbers[::2] - 1] = numbers[1::2]
    return values
