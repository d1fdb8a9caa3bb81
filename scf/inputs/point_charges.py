"""Embedding charges, from a file or an array."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.text import TextError, printable, read_bytes, text_lines
from scf.errors import InputError
from scf.inputs.charge_file import read_charge_table
from scf.inputs.geometry import MAX_COORDINATE, MIN_DISTANCE, bohr_per_unit
from scf.inputs.xyz.atom_line import LineError


@dataclass(frozen=True, eq=False, init=False)
class PointCharges:
    """Charges around a molecule, in atomic units whatever the unit of the geometry.

    Attributes:
        positions: (n, 3), in bohr.
        exponents: in bohr⁻², of the normalised Gaussians exp(-αr²). A point has infinity.
    """

    positions: Floats
    charges: Floats
    exponents: Floats

    def __init__(
        self, positions: ArrayLike, charges: ArrayLike, exponents: ArrayLike = np.inf
    ) -> None:
        places, strengths, alpha = map(_numbers, (positions, charges, exponents))
        if strengths.ndim != 1 or places.shape != (len(strengths), 3):
            raise InputError("n point charges need positions of shape (n, 3)")
        if alpha.shape not in ((), strengths.shape):
            raise InputError("point charges need one exponent for all, or one for each")
        table = np.column_stack([places, strengths, np.broadcast_to(alpha, strengths.shape)])
        if fault := _first_fault(table):
            raise InputError(f"point charge {fault[0] + 1}: {fault[1]}")
        table.flags.writeable = False
        vars(self).update(positions=table[:, :3], charges=table[:, 3], exponents=table[:, 4])

    def __len__(self) -> int:
        return len(self.charges)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PointCharges) and np.array_equal(self.table(), other.table())

    def __hash__(self) -> int:
        return hash(self.table().tobytes())

    def __repr__(self) -> str:
        return f"<{len(self)} point charges>"

    def table(self) -> Floats:
        """Rows of x, y, z, charge and exponent."""
        return np.column_stack([self.positions, self.charges, self.exponents])

    @staticmethod
    def of_table(table: Floats, scale: float = 1.0) -> PointCharges:
        """From rows of four or five numbers, whose positions `scale` turns into bohr."""
        exponents = table[:, 4] if table.shape[1] > 4 else np.inf
        return PointCharges(scale * table[:, :3], table[:, 3], exponents)


def read_point_charges(source: Any, unit: str, mol: Any) -> PointCharges:
    """Those of a file or an array, checked against the nuclei. A file may state its own unit."""
    lines: list[int] = []
    if isinstance(source, str | PathLike):
        found, lines = _read_file(source, unit)
    else:
        found = charges_of_rows(source, unit)
    if clash := _clash(found, mol):
        charge, cause = clash
        where = f"{printable(str(source))}, line {lines[charge]}" if lines else "point charges"
        raise InputError(f"{where}: {cause}")
    return found


def charges_of_rows(rows: Any, unit: str) -> PointCharges:
    """Those of an array of rows `x y z q [exponent]`. `PointCharges` stay as they are."""
    if isinstance(rows, PointCharges):
        return rows
    table = _numbers(rows) if len(np.atleast_1d(_numbers(rows))) else np.empty((0, 4))
    if table.ndim != 2 or table.shape[1] not in (4, 5):
        raise InputError(f"point charges are rows of x y z q, not of shape {table.shape}")
    return PointCharges.of_table(table, bohr_per_unit(unit))


def _clash(found: PointCharges, mol: Any) -> tuple[int, str] | None:
    from scipy.spatial import KDTree

    real = np.flatnonzero(mol.atom_charges())
    distances, nearest = KDTree(mol.atom_coords()[real]).query(found.positions)
    distances *= BOHR_IN_ANGSTROM
    for charge in np.flatnonzero((distances < MIN_DISTANCE) & (found.charges != 0)).tolist():
        atom = int(real[nearest[charge]])
        return charge, (
            f"charge {charge + 1} is on the nucleus of atom {atom + 1}, "
            f"{mol.atom_pure_symbol(atom)} ({distances[charge]:.3f} Å apart)"
        )
    return None


def _read_file(path: str | PathLike[str], unit: str) -> tuple[PointCharges, list[int]]:
    """The charges and the numbers of their lines."""
    name = printable(str(path))
    try:
        table, lines = read_charge_table(text_lines(read_bytes(path), name), name, unit)
        if fault := _first_fault(table):
            raise LineError(lines[fault[0]], fault[1])
    except TextError as error:
        raise InputError(str(error)) from None
    except LineError as error:
        raise InputError(f"{name}, {error}") from None
    if not lines:
        raise InputError(f"{name} holds no charges")
    return PointCharges.of_table(table), [line.number for line in lines]


def _first_fault(table: Floats) -> tuple[int, str] | None:
    rules = {
        f"it must lie within {MAX_COORDINATE:,.0f} Å of the origin": (
            abs(table[:, :3]) <= MAX_COORDINATE / BOHR_IN_ANGSTROM
        ).all(axis=1),
        "the charge must be a finite number": np.isfinite(table[:, 3]),
        "the exponent must be positive": table[:, 4] > 0,
    }
    return next(
        ((int(passed.argmin()), cause) for cause, passed in rules.items() if not passed.all()), None
    )


def _numbers(values: Any) -> Floats:
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("point charges are a file, or an array with rows of x y z q") from None
