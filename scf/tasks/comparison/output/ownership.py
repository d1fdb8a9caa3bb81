"""Telling the files of an earlier comparison, which may be replaced, from the user's own."""

from __future__ import annotations

from pathlib import Path

from scf.exports.paths import check_replaceable, head_of

MARK = "Written by lridft compare"
"""Stands near the start of each page, picture and cube file."""

_HEAD_BYTES = 400


def bears(path: Path, mark: str = MARK) -> bool:
    """Whether `path` is a file with `mark` near its start."""
    return path.is_file() and mark.encode() in head_of(path, _HEAD_BYTES)


def check_ours(path: Path, mark: str = MARK) -> None:
    """Raise `InputError` unless `path` can be written without costing the user a file."""
    check_replaceable(path, lambda old: bears(old, mark), ", which lridft compare did not write")
