"""The table of a comparison: its cells as people read them, and as a CSV file."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.machinery.atomic_write import write_atomically
from scf.exports.text import one_line
from scf.tasks.comparison.output.ownership import check_ours
from scf.tasks.comparison.record import KEYS, Deviation


class Column(NamedTuple):
    """A field of `Deviation`, with its name for people and the unit that it is shown in."""

    key: str
    name: str
    unit: str
    style: str = "z.2e"
    scale: float = 1.0

    def cell(self, row: Deviation) -> str:
        """The row's value, or a dash if it has none."""
        value = getattr(row, self.key)
        return "-" if value is None else format(value * self.scale, self.style)


COLUMNS = (
    Column("n_functions", "functions", "", ".0f"),
    Column("electron_error", "electron count error", "e"),
    Column("l1_norm", "L1 norm", "e"),
    Column("l2_norm", "L2 norm", "e/bohr^1.5"),
    Column("self_energy", "self-energy", "hartree"),
    Column("hartree_error", "Hartree error, plain", "hartree"),
    Column("robust_hartree_error", "Hartree error, robust", "hartree"),
    Column("xc_error", "xc error", "hartree"),
    Column("dipole_error", "dipole error", "debye"),
    Column("negative_charge", "negative charge", "e"),
    Column("condition_number", "condition number", "", ".1e"),
    Column("seconds", "time", "s", ".2f"),
    Column("memory_bytes", "memory", "MB", ".2f", 1e-6),
)


def filled_columns(rows: Sequence[Deviation]) -> list[Column]:
    """The columns in which some row has a value."""
    return [
        column for column in COLUMNS if any(getattr(row, column.key) is not None for row in rows)
    ]


def row_name(row: Deviation) -> str:
    """The fit together with its auxiliary set."""
    return "second result" if row.aux is None else f"{row.fit}, {row.aux}"


def pair_cells(pair: dict[str, Any]) -> tuple[str, str, str]:
    """The atoms, the distance in ångström and the self-energy of a pair in `Comparison.summary`."""
    atoms = "-".join(dict.fromkeys(pair["atoms"]))
    return atoms, f"{pair['distance'] * BOHR_IN_ANGSTROM:.2f}", f"{pair['self_energy']:.2e}"


def check_csv(path: str | PathLike[str]) -> None:
    """Raise `InputError` unless a table may be written at `path`."""
    check_ours(Path(path), mark=",".join(KEYS))


def write_csv(rows: Sequence[Deviation], path: str | PathLike[str]) -> None:
    """A header of the fields' names, then each row with all its digits."""
    check_csv(path)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(KEYS)
    writer.writerows([_formula_escaped(getattr(row, key)) for key in KEYS] for row in rows)
    write_atomically(path, text.getvalue())


def _formula_escaped(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
