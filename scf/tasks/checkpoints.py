"""Keeping the result file up to date while a task runs."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from integrals.machinery.atomic_write import collecting_failures, failure_of
from integrals.machinery.ranks import ALONE, Ranks
from scf.errors import InputError
from scf.exports.paths import check_replaceable, give_way, unfinished
from scf.exports.result_file import is_finished, is_result_file
from scf.result import Result, load
from scf.tasks.journal import Journal

log = logging.getLogger(__name__)

_PAUSE = 20  # times the last write's duration, so that writing takes a twentieth at most
_JOURNAL_PAUSE = 100  # the same where nobody has asked for the file
_PATIENCE = 60.0  # seconds; an SCF that has run no longer is not worth a place in a journal
_ITERATION = "iteration"


class Checkpoints:
    """The first rank writes to `path`, if there is one. A write that fails costs only a warning.

    A finished result in that file stays until `finish`. Until then the task writes beside it.
    """

    def __init__(self, path: Any = None, ranks: Ranks = ALONE) -> None:
        self._path = Path(path) if path and ranks.rank == 0 else None
        self._pending: Callable[[], Result] | None = None
        self._next, self._journal, self._journal_from = 0.0, Journal(), math.inf
        ranks.from_first(lambda: check_result_path(path) if path else None)
        self._is_taken = bool(self._path and is_finished(self._path))

    def keep_in(self, journal: Journal) -> Result | None:
        """Keep a long SCF's iterations there too. Returns the last one of a stopped run."""
        self._journal, self._journal_from = journal, time.monotonic() + _PATIENCE
        return journal.kept(_ITERATION)

    def offer(self, record: Callable[[], Result]) -> None:
        """Write the state that `record` makes, unless the last write was a moment ago."""
        self._pending, start = record, time.monotonic()
        if start >= self._next:
            self._write_pending()
            self._next = start + (_PAUSE if self._path else _JOURNAL_PAUSE) * (
                time.monotonic() - start
            )

    def _write_pending(self) -> None:
        is_long = self._journal.folder and time.monotonic() >= self._journal_from
        if self._pending and (self._path or is_long):
            self.write(result := self._pending())
            if is_long:
                self._journal.save(_ITERATION, result)
            self.withdraw()

    def withdraw(self) -> None:
        """Forget the state that was offered, whose record holds all the integrals."""
        self._pending = None

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """On Ctrl-C, write the latest state before stopping."""
        try:
            yield
        except KeyboardInterrupt:
            self._write_pending()
            raise
        finally:
            self.withdraw()

    def write(self, result: Result) -> None:
        """Write `result` now."""
        if not self._path:
            return
        target = unfinished(self._path) if self._is_taken else self._path
        if self._is_taken and not target.exists():
            log.info(
                "%s stays until this run has finished. Until then, see %s.", self._path, target
            )
        with _warning_of_failure(target):
            result.save(target)
        self.withdraw()

    def finish(self) -> None:
        """What was written last is the task's result."""
        if self._path and self._is_taken:
            with _warning_of_failure(self._path):
                give_way(self._path)


def check_result_path(path: Any) -> None:
    """Raise `InputError` if a result cannot be written there."""
    for target in (path, unfinished(Path(path)))[: 1 + is_finished(path)]:
        check_replaceable(target, is_result_file, ", which is not a result file")


def left_in(path: Any, is_ours: Callable[[Result], bool]) -> Result | None:
    """What a stopped run has left in this result file or beside it, if that is ours."""
    for candidate in (unfinished(Path(path)), path) if path else ():
        with suppress(InputError):
            if is_ours(stored := load(candidate)):
                return stored
    return None


@contextmanager
def _warning_of_failure(path: Path) -> Iterator[None]:
    with collecting_failures():
        yield
        if error := failure_of(path):
            log.warning("Cannot write %s: %s.", path, error.strerror)
