"""Keeping the result file up to date while a calculation runs."""

from __future__ import annotations

import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from integrals.compiled.ranks import Ranks
from scf.errors import InputError
from scf.result import Result

log = logging.getLogger(__name__)

_PAUSE = 20  # times the last write's duration, so that writing takes a twentieth at most


class Checkpoints:
    """Writes to `path`, if there is one. A write that fails costs a warning, never the result."""

    def __init__(self, path: str | os.PathLike[str] | None, ranks: Ranks) -> None:
        self._path, self._next = path if ranks.rank == 0 else None, 0.0
        self._pending: Callable[[], Result] | None = None
        refusal = None
        try:
            if self._path is not None:
                check_writable(self._path)
                _check_replaceable(Path(self._path))
        except InputError as error:
            refusal = error
        if refusal := ranks.agree(refusal):  # the first rank alone writes, but all must stop
            raise refusal

    def offer(self, record: Callable[[], Result]) -> None:
        """Write the state that `record` makes, unless the last write was a moment ago."""
        self._pending, start = record, time.monotonic()
        if self._path is not None and start >= self._next:
            self.write(record())
            self._next = start + _PAUSE * (time.monotonic() - start)

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """On Ctrl-C, write the latest state before stopping."""
        try:
            yield
        except KeyboardInterrupt:
            if self._path is not None and self._pending is not None:
                self.write(self._pending())
            raise

    def write(self, result: Result) -> None:
        """Write `result` now."""
        if self._path is None:
            return
        try:
            result.save(self._path)
        except OSError as error:
            log.warning("Cannot write %s: %s.", self._path, error.strerror or error)
        self._pending = None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` now, rather than after the work, if a file cannot be written at `path`."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        with tempfile.TemporaryFile(dir=target.resolve().parent):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _check_replaceable(path: Path) -> None:
    """A slip such as `--output water.xyz` must not cost the user a file."""
    from scf.storage.result_file import is_result_file

    if path.exists() and path.stat().st_size and not is_result_file(path):
        raise InputError(f"will not overwrite {path}, which is not a result file")
