"""Values in a box around a molecule as a Gaussian cube file, in atomic units."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import elements

from integrals.arrays import Floats
from integrals.machinery.atomic_write import replacing

_MARGIN = 4.0
_MOST_POINTS = 2_000_000
_PER_LINE = 6


class CubeGrid:
    """A box around `mol`. That of a large molecule has a wider spacing.

    Attributes:
        points: of shape (x, y, z, 3).
    """

    def __init__(self, mol: Any, spacing: float = 0.2) -> None:
        self._mol, centres = mol, mol.atom_coords()
        sides = np.ptp(centres, axis=0) + 2 * _MARGIN
        # Rounded as the file's header will be, so that the values belong to the points it names.
        self._spacing = round(max(spacing, (math.prod(sides) / _MOST_POINTS) ** (1 / 3)), 3)
        self._counts = np.ceil(sides / self._spacing).astype(int) + 1
        middle = 0.5 * (centres.min(axis=0) + centres.max(axis=0))
        self._origin = (middle - 0.5 * self._spacing * (self._counts - 1)).round(6)
        self.points = self._origin + self._spacing * np.moveaxis(np.indices(self._counts), 0, -1)

    def write(self, path: Path, values: Floats, content: str) -> None:
        """Write the `values` at `points`. `content` is one line that says what they are."""
        depth = values.shape[2]
        lengths = [min(_PER_LINE, depth - start) for start in range(0, depth, _PER_LINE)]
        column = "".join(" %12.5E" * length + "\n" for length in lengths)
        values = np.where(abs(values) < 1e-99, 0.0, values)  # no third digit in the exponent
        with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
            file.write(self._header(content))
            file.writelines(column % tuple(own.tolist()) for own in values.reshape(-1, depth))

    def _header(self, content: str) -> str:
        mol = self._mol
        rows = [
            (mol.natm, self._origin),
            *zip(self._counts, self._spacing * np.eye(3), strict=True),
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
