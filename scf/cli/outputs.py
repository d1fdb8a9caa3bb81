"""The files that commands write beside their report."""

from __future__ import annotations

import glob
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scf.errors import InputError

if TYPE_CHECKING:
    from scf.inputs import Geometry
    from scf.result import Result

_HEAD = 2000  # bytes, which hold the first comment of a file


def stem_of(source: str) -> str:
    """What default names start with."""
    return "molecule" if source == "-" else Path(source).stem


def unused(path: Path, is_ours: Callable[[Path], bool] = lambda _: False) -> Path:
    """A default name must not replace the file of another run."""
    candidate, number = path, 1
    while candidate.exists() and not is_ours(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def _latest(path: Path, is_ours: Any) -> Path:
    """The newest file of this default name that `is_ours`, or else an unused name."""
    found = path.parent.glob(f"{glob.escape(path.stem)}*{path.suffix}") if is_ours else ()
    return max(filter(is_ours, found), key=lambda ours: ours.stat().st_mtime, default=unused(path))


def check_distinct(source: str, **paths: str | Path | None) -> None:
    """Refuse two flags that name one file, and a flag that names the input."""
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path is None:
            continue
        flag = "--" + name.replace("_", "-")
        if (other := seen.setdefault(Path(path).resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file")
        if source != "-" and Path(path).exists() and Path(path).samefile(source):
            raise InputError(f"will not overwrite the input {source}; choose another name")


class GeometryFiles:
    """The trajectory and the latest geometry, both rewritten whole after each step.

    The first is an xyz file. The second has the format of its name, and by default the input's.
    If they hold an unfinished optimisation with this `job`, `frames` begins with its steps.
    """

    def __init__(
        self,
        source: str,
        last: str | None,
        trajectory: str | None,
        ending: str,
        geometry: Geometry,
        job: str | None = None,
    ) -> None:
        from scf.exports.paths import check_writable, head_of
        from scf.inputs.sources.files import crystal_format

        def is_unfinished(path: Path) -> bool:
            return bool(job and path.is_file() and self._mark.encode() in head_of(path, _HEAD))

        self._mark, self._geometry = "optimized=F" + f" job={job}" * bool(job), geometry
        stem, suffix = stem_of(source), Path(source).suffix if crystal_format(source) else ".xyz"
        folder, name = (Path(last).parent, Path(last).stem) if last else (Path(), stem)
        self.last = Path(last) if last else unused(Path(f"{stem}-{ending}{suffix}"), is_unfinished)
        goes_on, default = is_unfinished(self.last), folder / f"{name}-trajectory.xyz"
        self.trajectory = Path(trajectory or _latest(default, goes_on and is_unfinished))
        self.source, self.frames = source, list[str]()
        if goes_on and is_unfinished(self.trajectory):
            lines, size = self.trajectory.read_text().splitlines(True), len(geometry.symbols) + 2
            self.frames = ["".join(lines[i : i + size]) for i in range(0, len(lines), size)]
        check_distinct(source, output_xyz=self.last, trajectory=self.trajectory)
        for path in (self.last, self.trajectory):
            check_writable(path)

    def add(self, result: Result, is_last_too: bool = True) -> None:
        """Record a step. Until `finish`, the latest geometry says that it is not optimised."""
        from integrals.machinery.atomic_write import write_atomically

        self.frames.append(
            self._as_text(result, remark := f"step={len(self.frames) + 1} {self._mark}")
        )
        write_atomically(self.trajectory, "".join(self.frames))
        if is_last_too:
            write_atomically(self.last, self._as_text(result, remark, self.last))

    def finish(self, results: Sequence[Result], remarks: Sequence[str] = ("",)) -> None:
        """Record the stationary point, or those of a scan."""
        from integrals.machinery.atomic_write import write_atomically

        pairs = zip(results, remarks, strict=True)
        write_atomically(
            self.last, "".join(self._as_text(a, f"{b}optimized=T", self.last) for a, b in pairs)
        )

    def _as_text(self, result: Result, remark: str, path: Path | None = None) -> str:
        from scf.inputs import Geometry
        from scf.inputs.provenance import as_comment
        from scf.inputs.sources.writing import format_for

        stated = self._geometry
        geometry = replace(Geometry.of_mole(result.mol), masses=stated.masses, frozen=stated.frozen)
        state = f"charge={result.charge}"
        if geometry.multiplicity:  # a crystal's free spin has none, and must stay free
            state += f" multiplicity={geometry.multiplicity}"
        comment = (
            f"{state} energy_hartree={result.energy:.9f} {remark} {as_comment(result.method())}"
        )
        return format_for(path or "", geometry, comment)
