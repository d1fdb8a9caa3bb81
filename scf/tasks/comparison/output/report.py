"""The folder of a report: what goes into it, checked before there is anything to write."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from integrals import Basis
from integrals.arrays import Floats
from integrals.machinery.atomic_write import write_atomically
from scf.errors import InputError, import_extra
from scf.exports.cubes import CubeGrid
from scf.exports.paths import check_writable
from scf.exports.text import one_line
from scf.resources import Stopwatch
from scf.tasks.comparison.densities import Density, MatrixDensity
from scf.tasks.comparison.output.ownership import MARK, bears, check_ours
from scf.tasks.comparison.output.page import Picture, page
from scf.tasks.comparison.output.sections import Section, choose_line, choose_plane
from scf.tasks.comparison.output.table import row_name
from scf.tasks.comparison.record import Deviation, Findings, atom_labels

PAGE = "index.html"

_PLANE, _LINE, _SIZES, _PAIRS = _PICTURES = "plane.png", "bond.png", "sizes.png", "pairs.png"
_CUBE = re.compile(r"(true|(fitted|difference)-\d+)\.cube")


class Report:
    """A report on the atoms of `basis`. One that could not be written raises `InputError`."""

    def __init__(
        self,
        folder: str | PathLike[str],
        basis: Basis,
        *,
        plane: Sequence[int] | None,
        bond: Sequence[int] | None,
        cubes: bool,
    ) -> None:
        import_extra("matplotlib", "plot")
        self._folder, self._cubes, self._labels = Path(folder), cubes, atom_labels(basis.symbols)
        self._plane, self._line = choose_plane(basis, plane), choose_line(basis, bond)
        self._check_folder()

    def write(
        self, comparison: Findings, true: MatrixDensity, densities: Sequence[Density], title: str
    ) -> None:
        """The page comes last, so that it never names a file that is missing."""
        from scf.tasks.comparison.output.figures import plain_style

        rows, stage = comparison.rows, Stopwatch()
        with stage("plots"), plain_style():
            pictures = list(self._pictures(true, densities, rows))
        self._folder.mkdir(parents=True, exist_ok=True)
        for picture in pictures:
            write_atomically(self._folder / picture.file, picture.png)
        for stale in set(_PICTURES) - {picture.file for picture in pictures}:
            if bears(self._folder / stale):
                (self._folder / stale).unlink()
        with stage("cube files"):
            cubes = self._write_cubes(true, densities, rows) if self._cubes else {}
        write_atomically(self._folder / PAGE, page(comparison, title, pictures, cubes))

    def make_room_for(self, path: str | PathLike[str]) -> None:
        """Let another file be written beside or into the report, but not in the place of a part."""
        target, folder = Path(path).resolve(), self._folder.resolve()
        is_part = target.name in (PAGE, *_PICTURES) or _CUBE.fullmatch(target.name)
        if folder.is_relative_to(target) or (target.parent == folder and is_part):
            raise InputError(f"the report needs the name {path} itself; choose another")
        if target.parent == folder:
            folder.mkdir(parents=True, exist_ok=True)

    def _check_folder(self) -> None:
        folder = self._folder.resolve()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"cannot write a report to {self._folder}: {nearest} is no folder")
        if nearest != folder:
            check_writable(nearest / folder.relative_to(nearest).parts[0])
            return
        cubes = [
            path.name for path in folder.iterdir() if self._cubes and _CUBE.fullmatch(path.name)
        ]
        for name in (PAGE, *_PICTURES, *cubes):
            check_ours(self._folder / name)

    def _pictures(
        self, true: MatrixDensity, densities: Sequence[Density], rows: Sequence[Deviation]
    ) -> Iterator[Picture]:
        from scf.tasks.comparison.output.density_plots import line_figure, plane_figure
        from scf.tasks.comparison.output.error_plots import pair_figure, size_figure
        from scf.tasks.comparison.output.figures import as_png

        if not rows:
            return
        yield Picture(
            _PLANE,
            f"The residual on a plane through {self._names(self._plane)}",
            "Red is where ρ̃ is too low, and blue where it is too high. The scale is logarithmic "
            "on both sides. Dots are atoms on the plane, and rings are atoms above or below it.",
            as_png(plane_figure(true, densities, rows, self._plane)),
        )
        yield Picture(
            _LINE,
            f"The residual on a line through {self._names(self._line)}",
            "Each fit has a scale of its own, which suits the bond. In the grey cores δρ may run "
            "off it, and its largest value there is written in the corner.",
            as_png(line_figure(true, densities, rows, self._line)),
        )
        if sets := {row.aux for row in rows} - {None}:
            advice = "" if len(sets) > 1 else " Repeat --aux to see how the errors fall."
            explanation = f"The errors of each fit with each auxiliary set.{advice}"
            png = as_png(size_figure(rows))
            yield Picture(_SIZES, "Error against auxiliary size", explanation, png)
        if any(row.pairs for row in rows):
            explanation = (
                "Each point is one atom pair's own fit, and the worst at each distance is named. "
                "At 0 Å an atom pairs with itself."
            )
            png = as_png(pair_figure(rows, self._labels))
            yield Picture(_PAIRS, "Pair error against distance", explanation, png)

    def _names(self, section: Section) -> str:
        *others, last = (self._labels[atom] for atom in section.atoms)
        return f"{', '.join(others)} and {last}" if others else last

    def _write_cubes(
        self, true: MatrixDensity, densities: Sequence[Density], rows: Sequence[Deviation]
    ) -> dict[str, str]:
        """Write the files, and say what each holds."""
        grid, contents = CubeGrid(true.mol), {}
        exact = true.at_points(grid.points)

        def write(name: str, values: Floats, content: str) -> None:
            grid.write(self._folder / name, values, f"{MARK}: {content}")
            contents[name] = content

        write("true.cube", exact, "true density")
        for number, (row, density) in enumerate(zip(rows, densities, strict=True), 1):
            values, name = density.at_points(grid.points), one_line(row_name(row))
            write(f"fitted-{number}.cube", values, name)
            write(f"difference-{number}.cube", exact - values, f"true density less {name}")
        return contents
