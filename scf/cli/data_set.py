"""Running the frames of a file in order, each from the last where it can, and recording them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from integrals.machinery.ranks import Ranks
from scf.cli import report
from scf.cli.frames import Frame, read_frames
from scf.cli.runner import Command
from scf.cli.terminal import BAD_INPUT, NOT_CONVERGED, complain, say
from scf.errors import ConvergenceError, InputError
from scf.exports.molden import check_molden
from scf.exports.paths import check_writable, give_way, numbered, unfinished
from scf.exports.result_file import is_meant_as_result
from scf.inputs import Geometry
from scf.inputs.functionals import parse_functional
from scf.inputs.geometry import bohr_per_unit
from scf.inputs.sources.files import crystal_format
from scf.resources import with_shares
from scf.result import Result
from scf.settings import Settings
from scf.solver.guess import same_atoms
from scf.tasks.job import Job
from scf.tasks.journal import Journal
from scf.tasks.trajectory import Trajectory


class Outcome(NamedTuple):
    """What became of a frame. A run that did not converge has both a result and an error."""

    frame: Frame
    result: Result | None
    error: str | None


@dataclass
class DataSet:
    """The frames of the input of a `run`, with those of its flags that are no settings."""

    run: Command
    restart: Any
    afresh: bool
    is_dealt: bool
    molden: str | None
    with_charges: bool
    _has_several: bool = False
    _first: int = 1
    _path_so_far: Trajectory | None = None

    def compute(self, output_xyz: str | None) -> int:
        """Returns the exit status. Only the first rank reads the frames, and records outcomes."""
        run, processes, statuses = self.run, self.run.processes, set()
        settings = with_shares(Settings.of(run.options), Ranks(processes.comm))
        run.options |= {"threads": settings.threads, "memory": settings.memory}
        if not is_meant_as_result(run.file):  # a fault here would else be that of every frame
            parse_functional(settings.xc, settings.omega)
        frames = read_frames(run.file, run.options, run.frame)
        opening = processes.from_first(lambda: list(islice(frames, 2)))
        self._has_several, self._first = len(opening) > 1, opening[0].number
        journal = run.journal if self._has_several else Journal()
        frames = (one._replace(record=journal.record(one.number)) for one in chain(opening, frames))
        with ExitStack() as stack:
            labels, target = None, processes.from_first(lambda: _place_of_labels(output_xyz))
            if target and processes.is_first:
                labels = stack.enter_context(target.open("w", encoding="utf-8"))
            for outcome in self._outcomes(frames):
                if processes.is_first:
                    number, record = outcome.frame.number, outcome.frame.record
                    if not record:
                        record = self._record(outcome, bool(output_xyz))
                        self._write_molden(outcome)
                        if not outcome.error:
                            journal.append(number, record)
                    self._tell(record, number, outcome.result, labels)
                    statuses.add(record["status"])
        if output_xyz and target != Path(output_xyz) and 0 in statuses:
            give_way(Path(output_xyz))
        if self._has_several:
            run.finish()
        return processes.from_first(lambda: min(statuses - {0}, default=0))

    def _outcomes(self, frames: Iterator[Frame]) -> Iterator[Outcome]:
        """All ranks share each frame, or else each takes one whole."""
        processes = self.run.processes
        count = processes.size if self.is_dealt else 1
        while batch := processes.from_first(lambda: list(islice(frames, count))):
            if self.is_dealt:
                own = [self._outcome(frame, None) for frame in batch[processes.rank :][:1]]
                yield from chain.from_iterable(processes.gather(own))
            else:
                yield self._outcome(batch[0], processes.comm)

    def _outcome(self, frame: Frame, comm: Any) -> Outcome:
        if frame.record:
            return Outcome(frame, None, None)
        has_begun = False
        try:
            job = self._job(frame, comm)
            if self._is_live:
                self._show_gap(frame.number)
                report.show_start(self._title(frame.number), job.mol, job.settings, job.provenance)
            has_begun, path = True, self._path_so_far or Trajectory(job)
            result = path.then(job)
        except ConvergenceError as error:
            return Outcome(frame, error.result, str(error))
        except InputError as error:
            if not self._has_several or (has_begun and comm is not None):  # others may not know
                raise
            return Outcome(frame, None, str(error))
        self._path_so_far = None if self.afresh else path
        return Outcome(frame, result, None)

    def _job(self, frame: Frame, comm: Any) -> Job:
        if isinstance(frame.source, InputError):
            raise frame.source
        options = self.run.options | {"restart": None if self._has_several else self.restart}
        options["output"] = self._path(options.get("output"), frame.number)
        options["callback"] = report.show_iteration if self._is_live else None
        job = Job.of(frame.source, options, comm)
        if self._has_several and self.restart and same_atoms(self.restart.mol, job.mol):
            job = job.changed(start=self.restart)
        if not self._has_several and not self.is_dealt:
            job = job.changed(journal=self.run.journal).going_on()
        if molden := self._path(self.molden, frame.number):
            job.ranks.from_first(lambda: check_molden(job.mol, molden))
        return job

    def _record(self, outcome: Outcome, with_labels: bool) -> dict[str, Any]:
        """All that a repeated command needs of a finished frame."""
        (number, source, _), result, error = outcome
        summary: dict[str, Any] = (
            result.summary() if result and self._needs_summary else {"converged": False}
        )
        summary |= report.charges_of(result) if result and self.with_charges else {}
        status = 0 if not error else NOT_CONVERGED if result else BAD_INPUT
        record = {"status": status, "error": error, "summary": summary | {"frame": number}}
        if with_labels:
            from scf.exports.labels import labelled_frame

            geometry = Geometry.of_mole(source.mol) if isinstance(source, Result) else source
            in_angstrom = bohr_per_unit(self.run.options.get("unit", "angstrom")) != 1
            readable = geometry if isinstance(geometry, Geometry) else None
            record["xyz"] = labelled_frame(readable, None if error else result, in_angstrom)
        return record

    def _write_molden(self, outcome: Outcome) -> None:
        path = self._path(self.molden, outcome.frame.number)
        if path and outcome.result and not outcome.error:
            outcome.result.write_molden(path)

    def _tell(
        self, record: dict[str, Any], number: int, result: Result | None, labels: Any
    ) -> None:
        """A frame from the journal has no result, and gets one line of the report."""
        summary, error = record["summary"], record["error"]
        if labels:
            print(record["xyz"], end="", file=labels, flush=True)
        if self.run.as_json:
            self.run.print_json(summary | ({"error": error} if error else {}))
        elif result:
            if not self._is_live:
                self._show_gap(number)
                report.show_method(self._title(number), result)
            report.show_result(result, self.with_charges)
        elif not error:
            say(
                f"{self._title(number)}: {summary['energy']:.9f} hartree, from the run that stopped"
            )
        if error:
            complain(f"frame {number}: {error}" if self._has_several else error)

    @property
    def _needs_summary(self) -> bool:
        return self.run.as_json or self._has_several

    @property
    def _is_live(self) -> bool:
        """Whether iterations are printed as they come."""
        return self.run.processes.is_first and not (self.run.as_json or self.is_dealt)

    def _show_gap(self, number: int) -> None:
        if number != self._first:
            say()

    def _path(self, path: str | None, number: int) -> Path | None:
        """The name of a frame's own file: `water.h5` becomes `water-2.h5` if there are several."""
        return (numbered(path, number) if self._has_several else Path(path)) if path else None

    def _title(self, number: int) -> str:
        return f"{self.run.file}, frame {number}" if self._has_several else self.run.file


def _place_of_labels(path: str | None) -> Path | None:
    """An earlier file stays until the run has ended, and also if every frame fails."""
    if not path:
        return None
    if kind := crystal_format(path):
        raise InputError(f"--output-xyz writes extended xyz, and {path} is the name of a {kind}")
    check_writable(path)
    return unfinished(Path(path)) if Path(path).is_file() else Path(path)
