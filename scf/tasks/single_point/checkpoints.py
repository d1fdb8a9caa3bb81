"""Keeping the result file up to date while a calculation runs."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from integrals.machinery.atomic_write import collecting_failures, failure_of
from scf.exports.paths import check_replaceable
from scf.result import Result

log = logging.getLogger(__name__)

_PAUSE = 20  # times the last write's duration, so that writing takes a twentieth at most


class Checkpoints:
    """Writes to `path`, if there is one. A write that fails costs a warning, never the result."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._path, self._next = path, 0.0
        self._pending: Callable[[], Result] | None = None
        if path is not None:
            from scf.exports.result_file import is_result_file

            check_replaceable(path, is_result_file, ", which is not a result file")

    def offer(self, record: Callable[[], Result]) -> None:
        """Write the state that `record` makes, unless the last write was a moment ago."""
        self._pending, start = record, time.monotonic()
        if self._path is not None and start >= self._next:
            self.write(record())
            self._next = start + _PAUSE * (time.monotonic() - start)

    def withdraw(self) -> None:
        """Forget the state that was offered, whose record holds all the integrals."""
        self._pending = None

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """On Ctrl-C, write the latest state before stopping."""
        try:
            yield
        except KeyboardInterrupt:
            if self._path is not None and self._pending is not None:
                self.write(self._pending())
            raise
        finally:
            self.withdraw()

    def write(self, result: Result) -> None:
        """Write `result` now."""
        if self._path is None:
            return
        with collecting_failures():
            result.save(self._path)
            if error := failure_of(self._path):
                log.warning("Cannot write %s: %s.", self._path, error.strerror)
        self._pending = None
