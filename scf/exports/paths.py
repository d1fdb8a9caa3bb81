"""Output paths, checked before the work so that neither the work nor a user's file is lost."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from integrals.machinery.atomic_write import failure_of, replacing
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


def numbered(path: str | os.PathLike[str], number: int) -> Path:
    """`name.h5` as `name-2.h5`."""
    return Path(path).with_stem(f"{Path(path).stem}-{number}")


def unfinished(path: Path) -> Path:
    """Where a job writes while `path` still holds the outcome of another."""
    return path.with_stem(f"{path.stem}-unfinished")


def give_way(path: Path) -> None:
    """Replace a file by its `unfinished` one, unless that could not be written."""
    if (error := failure_of(aside := unfinished(path))) or aside.exists():
        with replacing(path) as temporary:
            if error:
                raise OSError(error.errno, error.strerror)
            aside.replace(temporary)


def head_of(path: Path, size: int) -> bytes:
    """The first bytes of a file."""
    with path.open("rb") as file:
        return file.read(size)
