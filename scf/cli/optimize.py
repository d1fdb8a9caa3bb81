"""`lridft optimize`"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report
from scf.cli.options import AsJson, OneFrame, Output, XyzFile, with_calculation_flags
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain, say
from scf.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from scf.result import Result


@with_calculation_flags(without=("exchange",))
def optimize(
    file: XyzFile,
    options: dict[str, Any],
    frame: OneFrame = None,
    max_steps: Annotated[int, typer.Option(metavar="N", help="Most geometries.")] = 100,
    keep_symmetry: Annotated[
        bool, typer.Option("--keep-symmetry", help="Stay on a symmetric saddle point.")
    ] = False,
    output_xyz: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The last geometry. [default: NAME-optimized.xyz]"),
    ] = None,
    trajectory: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="All geometries. [default: NAME-trajectory.xyz]"),
    ] = None,
    output: Output = None,
    as_json: AsJson = False,
) -> int:
    """Optimise a geometry with geomeTRIC."""
    from scf.cli.frames import read_one_frame
    from scf.tasks.optimization.driver import optimize as minimise

    current_processes().require_one("optimize")
    geometry = read_one_frame(file, options.get("unit", "angstrom"), frame)
    files = _Files(file, output_xyz, trajectory)

    def after_step(result: Result) -> None:
        files.add(result)
        if not as_json:
            _show_step(len(files.frames), result)

    failure = None
    try:
        result = minimise(
            geometry,
            max_steps=max_steps,
            keep_symmetry=keep_symmetry,
            callback=after_step,
            output=output,
            **options,
        )
        files.finish(result)
    except ConvergenceError as error:
        result, failure = error.result, str(error)
    if as_json:
        record = {
            "converged": not failure,
            "steps": len(files.frames),
            "output_xyz": str(files.last),
        }
        coordinates = {"coordinates": result.mol.atom_coords(unit="angstrom").tolist()}
        print(
            json.dumps(
                result.summary() | record | coordinates | ({"error": failure} if failure else {})
            )
        )
    elif not failure:
        report.show_result(result)
        say()
        say(f"Optimised in {len(files.frames)} steps. The geometry is in {files.last}.")
        say("The forces vanish there. No frequencies were computed to prove it a minimum.")
    if failure:
        complain(failure + (f"; the last geometry is in {files.last}" if files.frames else ""))
    return NOT_CONVERGED if failure else 0


class _Files:
    """The trajectory and the latest geometry, both rewritten whole after each step."""

    def __init__(self, source: str, last: str | None, trajectory: str | None) -> None:
        from scf.exports.paths import check_writable

        stem = "molecule" if source == "-" else Path(source).stem
        folder, name = (Path(last).parent, Path(last).stem) if last else (Path(), stem)
        self.last = Path(last) if last else _unused(Path(f"{stem}-optimized.xyz"))
        self._trajectory = (
            Path(trajectory) if trajectory else _unused(folder / f"{name}-trajectory.xyz")
        )
        self.frames: list[str] = []
        if self.last.resolve() == self._trajectory.resolve():
            raise InputError("--output-xyz and --trajectory name the same file")
        for path in (self.last, self._trajectory):
            if source != "-" and path.exists() and path.samefile(source):
                raise InputError(f"will not overwrite the input {source}; choose another name")
            check_writable(path)

    def add(self, result: Result) -> None:
        """Record a step. Until `finish`, the latest geometry says that it is not optimised."""
        from integrals.machinery.atomic_write import write_atomically

        self.frames.append(_as_xyz(result, f"step={len(self.frames) + 1} optimized=F"))
        write_atomically(self._trajectory, "".join(self.frames))
        write_atomically(self.last, self.frames[-1])

    def finish(self, result: Result) -> None:
        """Record the stationary point."""
        from integrals.machinery.atomic_write import write_atomically

        write_atomically(self.last, _as_xyz(result, "optimized=T"))


def _unused(path: Path) -> Path:
    """A default name must not replace an earlier run's file."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def _as_xyz(result: Result, remark: str) -> str:
    from scf.inputs import format_xyz
    from scf.tasks.optimization.driver import geometry_of

    state = f"charge={result.charge} multiplicity={result.multiplicity}"
    return format_xyz(
        geometry_of(result.mol), f"{state} energy_hartree={result.energy:.9f} {remark}"
    )


def _show_step(step: int, result: Result) -> None:
    if step == 1:
        say("  step     energy / hartree  largest force  cycles  time / s")
    largest = 0.0 if result.forces is None else (result.forces**2).sum(axis=1).max() ** 0.5
    cycles, seconds = len(result.history), result.timings["total"]
    say(f"{step:6d} {result.energy:20.9f} {largest:14.1e} {cycles:7d} {seconds:9.1f}")
