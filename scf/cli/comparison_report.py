"""A comparison as text for people."""

from __future__ import annotations

import itertools
from typing import Any

from scf.cli.terminal import say
from scf.tasks.comparison.output.table import filled_columns, pair_cells
from scf.tasks.comparison.record import Deviation, Findings


def show_comparison(title: str, comparison: Findings) -> None:
    """A table for each auxiliary set, then the worst pairs and what was skipped."""
    facts = comparison.summary()
    say(title)
    say(
        f"  {facts['n_atoms']} atoms, {facts['n_electrons']:.6g} electrons, "
        f"{facts['n_basis']} functions; judged with {facts['xc']} on grid {facts['grid']}"
    )
    for aux, rows in itertools.groupby(comparison.rows, lambda row: row.aux):
        say()
        say("second result less first" if aux is None else f"auxiliary set {aux}")
        _show_columns(list(rows))
    for row in facts["rows"]:
        if row["worst_pairs"]:
            _show_pairs(row)
    if comparison.skipped:
        say()
    for line in comparison.skipped:
        say(line)


def _show_columns(rows: list[Deviation]) -> None:
    """The fits of one auxiliary set, side by side."""

    def line(name: str, cells: Any) -> None:
        say(f"  {name:<32}" + "".join(f"{cell:>12}" for cell in cells))

    if rows[0].aux is not None:
        for words in zip(*(row.fit.split("-") for row in rows), strict=True):
            line("", words)
    for column in filled_columns(rows):
        line(" / ".join(filter(None, (column.name, column.unit))), map(column.cell, rows))


def _show_pairs(row: dict[str, Any]) -> None:
    say()
    say(f"worst pairs of {row['fit']}, {row['aux']}")
    heading = "atoms", "distance / angstrom", "self-energy / hartree"
    for atoms, distance, energy in [heading, *map(pair_cells, row["worst_pairs"])]:
        say(f"  {atoms:<12}{distance:>20}{energy:>24}")
