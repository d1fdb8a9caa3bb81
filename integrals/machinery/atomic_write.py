"""Writing a file so that readers see the old content or the new, never a part."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_failures: ContextVar[dict[Path, OSError] | None] = ContextVar("failures", default=None)


@contextmanager
def collecting_failures() -> Iterator[dict[Path, OSError]]:
    """In this block a durable write that fails raises nothing, so that no work is lost to it.

    The block is given the errors of the files whose last write failed, by their resolved paths.
    """
    outer = _failures.get()
    token = _failures.set(failures := {} if outer is None else outer)
    try:
        yield failures
    finally:
        _failures.reset(token)


@contextmanager
def raising_failures() -> Iterator[None]:
    """In this block a write that fails raises its error, even within `collecting_failures`."""
    token = _failures.set(None)
    try:
        yield
    finally:
        _failures.reset(token)


def failure_of(path: str | os.PathLike[str]) -> OSError | None:
    """The collected error of a file, if it has one."""
    return (_failures.get() or {}).get(Path(path).resolve())


@contextmanager
def replacing(path: str | os.PathLike[str], *, durable: bool = True) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if the block ends without an error.

    With `durable`, the content reaches the disk first, so that it survives a power cut too.
    """
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(8)}.tmp")
    failures = _failures.get() if durable else None
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        with suppress(OSError):  # there is no such file yet
            shutil.copymode(target, temporary)
        temporary.replace(target)
        (failures or {}).pop(target, None)
    except OSError as error:
        error.filename = os.fspath(path)
        if failures is None:
            raise
        failures[target] = error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(
    path: str | os.PathLike[str], content: str | bytes | memoryview, *, durable: bool = True
) -> None:
    """Replace `path` by `content`. Text is written as UTF-8."""
    with replacing(path, durable=durable) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
