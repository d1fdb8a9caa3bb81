"""The geometries that an optimisation or a scan writes, and from which it goes on."""

from __future__ import annotations

import glob
import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from integrals.machinery.atomic_write import write_atomically
from scf.cli.outputs import stem_of
from scf.cli.runner import Command
from scf.exports.paths import check_writable, head_of
from scf.inputs import Geometry, format_xyz, parse_xyz
from scf.inputs.cell import moved
from scf.inputs.provenance import as_comment
from scf.inputs.sources.files import crystal_format, format_for, warn_of_losses
from scf.result import Result

log = logging.getLogger(__name__)

_HEAD = 2000  # bytes, which hold the first comment of a file


class GeometryFiles:
    """The trajectory and the latest geometry, both rewritten whole after each step.

    The first is an xyz file. The second has the format of its name, and by default the input's.
    If they hold an unfinished run of the same job, `frames` begins with its steps.
    """

    def __init__(self, run: Command, last: str | None, trajectory: str | None, ending: str) -> None:
        source, given = run.file, run.source
        geometry = given if isinstance(given, Geometry) else Geometry.of_mole(given.mol)
        job = hashlib.sha256((run.code + format_xyz(geometry)).encode())  # it may be piped
        self._mark, self._geometry = f"job=j{job.hexdigest()[:10]}", geometry
        suffix = Path(source).suffix if crystal_format(source) else ".xyz"
        self.last = Path(last or run.default(ending + suffix, self._is_unfinished))
        run.claim(self.last, "output_xyz")
        check_writable(self.last)
        goes_on, name = self._is_unfinished(self.last), Path(last or stem_of(source))
        default = name.with_name(f"{name.stem if last else name}-trajectory.xyz")
        earlier = default.parent.glob(f"{glob.escape(default.stem)}*.xyz") if goes_on else ()
        latest = max(filter(self._is_unfinished, earlier), key=os.path.getmtime, default=None)
        self.trajectory = Path(trajectory or latest or run.unused(default))
        run.claim(self.trajectory, "trajectory")
        check_writable(self.trajectory)
        self.frames = list[str]()
        if goes_on and self._is_unfinished(self.trajectory):
            lines, size = self.trajectory.read_text().splitlines(True), len(geometry.symbols) + 2
            self.frames = ["".join(lines[i : i + size]) for i in range(0, len(lines), size)]
        warn_of_losses(self.last, geometry)

    def go_on(self, source: Geometry | Result) -> Geometry | Result:
        """The input at the last geometry of the trajectory, which is then taken as a step again."""
        log.info(
            "Going on from step %d in %s. Remove that file to start afresh.",
            *(len(self.frames), self.trajectory),
        )
        (last,) = parse_xyz(self.frames.pop())
        if isinstance(source, Geometry):
            return replace(source, coordinates=last.coordinates, cell=last.cell)
        vectors = last.cell.vectors if last.cell else None
        return replace(source, mol=moved(source.mol, last.coordinates, vectors))

    def add(self, result: Result, is_last_too: bool = True) -> None:
        """Record a step. Until `finish`, the latest geometry says that it is not optimised."""
        remark = f"step={len(self.frames) + 1} optimized=F {self._mark}"
        self.frames.append(self._as_text(result, remark))
        write_atomically(self.trajectory, "".join(self.frames))
        if is_last_too:
            write_atomically(self.last, self._as_text(result, remark, self.last))

    def finish(
        self, results: Sequence[Result], remarks: Sequence[str] = ("",), is_all: bool = True
    ) -> None:
        """Record the stationary point, or those of a scan so far."""
        ending = "optimized=T" if is_all else f"optimized=T {self._mark}"
        pairs = zip(results, remarks, strict=True)
        write_atomically(
            self.last, "".join(self._as_text(a, b + ending, self.last) for a, b in pairs)
        )

    def _is_unfinished(self, path: Path) -> bool:
        return path.is_file() and self._mark.encode() in head_of(path, _HEAD)

    def _as_text(self, result: Result, remark: str, path: Path | None = None) -> str:
        stated = self._geometry
        geometry = replace(Geometry.of_mole(result.mol), masses=stated.masses, frozen=stated.frozen)
        state = f"charge={result.charge}"
        if geometry.multiplicity:  # a crystal's free spin has none, and must stay free
            state += f" multiplicity={geometry.multiplicity}"
        comment = (
            f"{state} energy_hartree={result.energy:.9f} {remark} {as_comment(result.method())}"
        )
        return format_for(path or "", geometry, comment)
