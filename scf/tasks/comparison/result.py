"""What users hold of a comparison: its record, joined with the ways to write it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

from scf.tasks.comparison.record import Findings


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Findings):
    """`Findings` that can be written as a table or a report."""

    __doc__ = Findings.__doc__  # `help` then explains the fields

    def write_csv(self, path: str | PathLike[str]) -> None:
        """Write the rows as a CSV file. Only an earlier table is replaced."""
        from scf.tasks.comparison.output.table import write_csv

        write_csv(self.rows, path)

    def write_report(
        self,
        folder: str | PathLike[str],
        *,
        title: str = "",
        plane: Sequence[int] | None = None,
        bond: Sequence[int] | None = None,
        cubes: bool = False,
    ) -> None:
        """Write `index.html` and its plots into `folder`. Only an earlier report is replaced.

        Args:
            title: plain text for the top of the page.
            plane: three atoms, counted from 0, on whose plane δρ is drawn.
            bond: two atoms, along whose line δρ is drawn.
            cubes: also write the true, fitted and difference densities as Gaussian cube files.
        """
        from scf.tasks.comparison.crystals import check_molecule
        from scf.tasks.comparison.output.report import Report

        check_molecule(self._true.mol, "a report with plots")
        report = Report(folder, self._true.basis, plane=plane, bond=bond, cubes=cubes)
        report.write(self, self._true, self._densities, title)
