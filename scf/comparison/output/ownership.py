"""Telling the files of an earlier comparison, which may be replaced, from the user's own."""

from __future__ import annotations

from pathlib import Path

from scf.errors import InputError
from scf.storage.checkpoints import check_writable

MARK = "Written by lridft compare"
"""Stands near the start of each page, picture and cube file."""

_HEAD_BYTES = 400


def bears(path: Path, mark: str = MARK) -> bool:
    """Whether `path` is a file with `mark` near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark.encode() in file.read(_HEAD_BYTES)


def check_replaceable(path: Path, mark: str = MARK) -> None:
    """Raise `InputError` unless `path` can be written without costing the user a file."""
    check_writable(path)
    if path.exists() and path.stat().st_size and not bears(path, mark):
        raise InputError(f"will not overwrite {path}, which lridft compare did not write")
