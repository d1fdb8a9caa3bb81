"""What reaches the shell: text, progress and exit statuses. Users' text is never read as markup."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from scf.exports.text import one_line

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130  # exit statuses

_PACKAGES = "integrals", "lri", "scf"
_LONG_STEP_SECONDS = 5.0


def say(line: str = "") -> None:
    """Print a line of the report."""
    encoding = sys.stdout.encoding or "utf-8"
    print(one_line(line).encode(encoding, "replace").decode(encoding), flush=True)


def say_if_written(path: str | Path, line: str) -> None:
    """Print a line that names a file, unless writing that has failed."""
    from integrals.machinery.atomic_write import failure_of

    if not failure_of(path):
        say(line)


def complain(message: object) -> None:
    """Print an error."""
    _remark(f"error: {one_line(message)}")


def _remark(line: str) -> None:
    with suppress(OSError):  # a full log must not cost the report
        print(line, file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Prints each note once. A stage turns the spinner, or gets a line if it lasts."""

    def __init__(self, spinner: Any) -> None:
        super().__init__()
        self._spinner, self._timer = spinner, threading.Timer(0, print)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "stage"):
            self._show_stage(record.stage)
        elif (
            record.levelno >= logging.INFO
            and (text := one_line(record.getMessage())) not in self._seen
        ):
            self._seen.add(text)
            label = "warning" if record.levelno >= logging.WARNING else "note"
            _remark(f"{label}: {text}")

    def close(self) -> None:
        self._show_stage(None)
        super().close()

    def _show_stage(self, stage: str | None) -> None:
        self._timer.cancel()
        if self._spinner is not None:
            self._spinner.update(stage or "")
        elif stage:
            line = f"working: {stage}"
            self._timer = threading.Timer(_LONG_STEP_SECONDS, _remark, [line])
            self._timer.daemon = True
            self._timer.start()


@contextmanager
def show_log(wanted: bool) -> Iterator[None]:
    """Show what the packages log, or nothing of it."""
    spinner = None
    if wanted and sys.stderr.isatty() and sys.stdout.isatty():
        spinner = _LateSpinner()
    handler = _Handler(spinner) if wanted else logging.NullHandler()
    loggers = [logging.getLogger(name) for name in _PACKAGES]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False
    try:
        yield
    finally:
        handler.close()
        for logger in loggers:
            logger.removeHandler(handler)
            logger.setLevel(logging.NOTSET)
            logger.propagate = True
        if spinner is not None:
            spinner.stop()


class _LateSpinner:
    """A spinner below the output, which appears with the first stage."""

    def __init__(self) -> None:
        self._status: Any = None

    def update(self, text: str) -> None:
        if self._status is None and text:
            from rich.console import Console

            self._status = Console(soft_wrap=True).status(text)
            self._status.start()
        elif self._status is not None:
            self._status.update(text)

    def stop(self) -> None:
        if self._status is not None:
            self._status.stop()
