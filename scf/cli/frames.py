"""Running the frames of a file one after another, each from the last where it can."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from scf.cli import report
from scf.cli.processes import Processes
from scf.errors import ConvergenceError, InputError
from scf.exports.molden import numbered
from scf.inputs import Geometry
from scf.inputs.provenance import provenance_of
from scf.inputs.sources.files import frames_of
from scf.inputs.surroundings import with_surroundings
from scf.result import Result, load
from scf.settings import Settings
from scf.solver.guess import same_atoms
from scf.tasks.single_point.calculation import molecule_for, run
from scf.tasks.single_point.chaining import following


class Frame(NamedTuple):
    """A geometry, with its number in the file counted from 1."""

    number: int
    geometry: Any  # or the `Mole` of a result, or the `InputError` of a frame that is faulty


class Outcome(NamedTuple):
    """What became of a frame. A run that did not converge has both a result and an error."""

    number: int
    result: Result | None
    error: str | None


def read_frames(file: str, unit: str, only: int | None) -> list[Frame]:
    """All frames of a file, or the one numbered `only`. Negative numbers count from the end."""
    frames = [Frame(number, found) for number, found in enumerate(frames_of(file, unit), 1)]
    if only is None:
        return frames
    if not 1 <= abs(only) <= len(frames):
        raise InputError(f"{file} has frames 1 to {len(frames)}, and no frame {only}")
    chosen = frames[only - 1 if only > 0 else only]
    if isinstance(chosen.geometry, InputError):
        raise chosen.geometry
    return [chosen]


def read_one_frame(file: str, unit: str, only: int | None) -> Geometry:
    """The geometry for a command that takes just one."""
    frames = read_frames(file, unit, only)
    if len(frames) > 1:
        raise InputError(f"{file} has {len(frames)} frames; choose one with --frame")
    return frames[0].geometry


def read_geometry_or_result(
    file: str, options: dict[str, Any], only: int | None
) -> Geometry | Result:
    """The input of a command that takes one geometry, or a result."""
    from scf.exports.result_file import is_meant_as_result

    if not is_meant_as_result(file):
        return read_one_frame(file, options.get("unit", "angstrom"), only)
    if only is not None:
        raise InputError("--frame does not apply to a result file")
    return load(file)


@dataclass
class Series:
    """The frames of one file, with the options that they share."""

    file: str
    frames: list[Frame]
    options: dict[str, Any]
    restart: Any
    live: bool  # whether to print iterations as they come
    afresh: bool = False  # whether every frame starts as the first does
    _previous: Result | None = field(default=None, init=False)

    def path_for(self, path: str, number: int) -> Path:
        """The name of a frame's own file: `water.h5` becomes `water-2.h5` if there are several."""
        return Path(path) if len(self.frames) == 1 else numbered(path, number)

    def title(self, number: int) -> str:
        """How to name a frame."""
        return self.file if len(self.frames) == 1 else f"{self.file}, frame {number}"

    def together(self, processes: Processes) -> Iterator[Outcome]:
        """Each frame, shared among all processes."""
        return (self._compute(frame, processes.comm) for frame in self.frames)

    def dealt_out(self, processes: Processes) -> Iterator[Outcome]:
        """Whole frames on each process, gathered in order."""
        for start in range(0, len(self.frames), processes.size):
            dealt = self.frames[start : start + processes.size][processes.rank :][:1]
            for outcomes in processes.gather([self._compute(frame, None) for frame in dealt]):
                yield from outcomes

    def _compute(self, frame: Frame, comm: Any) -> Outcome:
        if isinstance(frame.geometry, InputError):
            return Outcome(frame.number, None, str(frame.geometry))
        options = dict(self.options)
        if options.get("output"):
            options["output"] = self.path_for(options["output"], frame.number)
        started = False
        try:
            mol = molecule_for(frame.geometry, settings := Settings.of(options))
            settings = with_surroundings(settings, frame.geometry, mol)
            options["point_charges"] = settings.point_charges
            if self.live:
                provenance = provenance_of(frame.geometry, mol, settings, self.restart)
                report.show_start(self.title(frame.number), mol, settings, provenance)
            started, callback = True, report.show_iteration if self.live else None
            result = run(frame.geometry, callback=callback, comm=comm, **options | self._start(mol))
        except ConvergenceError as error:
            return Outcome(frame.number, error.result, str(error))
        except InputError as error:
            if len(self.frames) == 1 or (started and comm is not None):  # other ranks may not know
                raise
            return Outcome(frame.number, None, str(error))
        self._previous = None if self.afresh else result
        return Outcome(frame.number, result, None)

    def _start(self, mol: Any) -> dict[str, Any]:
        """The options that follow the frame before, if this one is near it."""
        is_usable = len(self.frames) == 1 or (self.restart and same_atoms(self.restart.mol, mol))
        return following(self._previous, mol) or {"restart": self.restart if is_usable else None}
