"""Checking an output path before the work, so that neither the work nor a user's file is lost."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from scf.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` if a file cannot be written at `path`."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        with tempfile.TemporaryFile(dir=target.resolve().parent):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_replaceable(
    path: str | os.PathLike[str], may_go: Callable[[Path], bool], otherwise: str
) -> None:
    """The same, and also if `path` has content that `may_go` does not release.

    A slip such as `--output water.xyz` is so refused. `otherwise` ends the message.
    """
    check_writable(path)
    target = Path(path)
    if target.exists() and target.stat().st_size and not may_go(target):
        raise InputError(f"will not overwrite {path}{otherwise}")


def head_of(path: Path, size: int) -> bytes:
    """The first bytes of a file."""
    with path.open("rb") as file:
        return file.read(size)
