"""Values in a box around a molecule, or over a cell, as a Gaussian cube file, in atomic units."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import elements

from integrals.arrays import Floats, Indices
from integrals.machinery.atomic_write import replacing
from scf.inputs.cell import UnitCell, cell_of

_MARGIN = 4.0
_MOST_POINTS = 2_000_000
_PER_LINE = 6


class CubeGrid:
    """A box around `mol`, or a crystal's cell. A large one has a wider spacing.

    Attributes:
        points: of shape (x, y, z, 3).
    """

    def __init__(self, mol: Any, spacing: float = 0.2) -> None:
        self._mol, centres = mol, mol.atom_coords()
        cell = cell_of(mol)
        self._origin, self._steps, self._counts = (
            _over_cell(cell, centres, spacing) if cell else _around(centres, spacing)
        )
        self.points = (
            self._origin + np.moveaxis(np.indices(tuple(self._counts)), 0, -1) @ self._steps
        )

    def write(self, path: Path, values: Floats, content: str) -> None:
        """Write the `values` at `points`. `content` is one line that says what they are."""
        depth = values.shape[2]
        lengths = [min(_PER_LINE, depth - start) for start in range(0, depth, _PER_LINE)]
        column = "".join(" %12.5E" * length + "\n" for length in lengths)
        values = np.where(abs(values) < 1e-99, 0.0, values)  # no third digit in the exponent
        with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
            file.write(self._header(content))
            file.writelines(column % tuple(row.tolist()) for row in values.reshape(-1, depth))

    def _header(self, content: str) -> str:
        mol = self._mol
        rows = [
            (mol.natm, self._origin),
            *zip(self._counts, self._steps, strict=True),
        ]
        for atom, (charge, centre) in enumerate(
            zip(mol.atom_charges(), mol.atom_coords(), strict=True)
        ):
            rows.append((elements.charge(mol.atom_pure_symbol(atom)), [charge, *centre]))
        lines = [
            content.encode("ascii", "replace").decode()[:200],
            "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
            *(f"{n:5d}" + "".join(f" {x:11.6f}" for x in numbers) for n, numbers in rows),
        ]
        return "\n".join(lines) + "\n"


def _around(centres: Floats, spacing: float) -> tuple[Floats, Floats, Indices]:
    """The origin, the three steps as rows, and their counts."""
    sides = np.ptp(centres, axis=0) + 2 * _MARGIN
    # Rounded as the file's header will be, so that the values belong to the points it names.
    spacing = round(_widened(spacing, sides), 3)
    counts = np.ceil(sides / spacing).astype(int) + 1
    middle = 0.5 * (centres.min(axis=0) + centres.max(axis=0))
    return (middle - 0.5 * spacing * (counts - 1)).round(6), spacing * np.eye(3), counts


def _over_cell(cell: UnitCell, centres: Floats, spacing: float) -> tuple[Floats, Floats, Indices]:
    """The same without the far faces, which repeat the near ones. A slab lies in the middle."""
    sides = np.linalg.norm(cell.vectors, axis=1)
    counts = np.ceil(sides / _widened(spacing, sides)).astype(int)
    fractions = centres @ np.linalg.inv(cell.vectors)
    corner = np.where(cell.periodic, 0.0, 0.5 * (fractions.min(axis=0) + fractions.max(axis=0) - 1))
    return (corner @ cell.vectors).round(6), cell.vectors / counts[:, None], counts


def _widened(spacing: float, sides: Floats) -> float:
    return max(spacing, (math.prod(sides) / _MOST_POINTS) ** (1 / 3))
