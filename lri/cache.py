"""A folder of HDF5 files that keeps costly arrays between runs, under keys made from content.

A file begins with a 512-byte HDF5 user block that holds one line: the signature, the format
version, the key and a checksum of the rest. So nothing damaged or foreign reaches the HDF5 library.
Files appear by an atomic rename, and need no lock. No failure here stops a calculation.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import logging
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.atomic_write import write_atomically

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
DEFAULT_SIZE = 10e9

_HEADER_BYTES = 512
_OWN_NAME = re.compile(r"\.?lridft-(?P<kind>[a-z-]+)-[0-9a-f]{40}\.h5(\.[0-9a-f]{16}\.tmp)?")


class Entry(NamedTuple):
    """One file of the cache."""

    path: Path
    kind: str
    size: int
    last_used: float


class Cache:
    """The cache in `folder`, which `trim` keeps below `max_bytes`. With None, nothing is kept."""

    def __init__(
        self, folder: str | os.PathLike[str] | None, max_bytes: float = DEFAULT_SIZE
    ) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self._max_bytes, self._written, self._can_write = max_bytes, 0, True

    def fetch(
        self, kind: str, content: Sequence[object], compute: Callable[[], list[Floats]]
    ) -> list[Floats]:
        """The arrays that `compute` makes from `content`: arrays, and values with an exact repr."""
        arrays = self.load(kind, content)
        if arrays is None:
            arrays = compute()
            self.save(kind, content, arrays)
        return arrays

    def load(self, kind: str, content: Sequence[object]) -> list[Floats] | None:
        """The arrays saved for `content`, or None."""
        return None if self.folder is None else _read(*_locate(self.folder, kind, content))

    def save(self, kind: str, content: Sequence[object], arrays: list[Floats]) -> None:
        """Keep `arrays` for `content`, as far as the size limit and the disk allow."""
        self._written += sum(array.nbytes for array in arrays)
        if self.folder is None or not self._can_write or self._written > self._max_bytes:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            _write(*_locate(self.folder, kind, content), arrays)
        except OSError as error:
            if self._can_write:
                self._can_write = False
                log.warning(
                    "Cannot write to the cache %s: %s. Going on without.",
                    self.folder,
                    error.strerror,
                )

    def entries(self) -> list[Entry]:
        """Our own files, unfinished ones included, the least recently used first."""
        found = []
        for path in self.folder.glob("*lridft-*") if self.folder else ():
            with contextlib.suppress(OSError):  # another run may have removed it
                if (match := _OWN_NAME.fullmatch(path.name)) and path.is_file():
                    status = path.stat()
                    found.append(Entry(path, match["kind"], status.st_size, status.st_mtime))
        return sorted(found, key=lambda entry: entry.last_used)

    def trim(self) -> None:
        """Remove the least recently used files until the cache is small enough."""
        entries = self.entries()
        excess = sum(entry.size for entry in entries) - self._max_bytes
        for entry in entries:
            if excess > 0:
                with contextlib.suppress(OSError):
                    entry.path.unlink()
                    excess -= entry.size

    def clear(self) -> list[Entry]:
        """Remove our own files, and no others. Returns what was removed."""
        entries = self.entries()
        for entry in entries:
            entry.path.unlink(missing_ok=True)
        return entries


NO_CACHE = Cache(None)


def _locate(folder: Path, kind: str, content: Sequence[object]) -> tuple[Path, str]:
    """The file and the key of some content."""
    digest = hashlib.sha256(f"{kind} {FORMAT_VERSION}".encode())
    for part in content:
        exact = (part.shape, part.tobytes()) if isinstance(part, np.ndarray) else part
        digest.update(repr(exact).encode() + b"\n")
    key = digest.hexdigest()[:40]
    return folder / f"lridft-{kind}-{key}.h5", key


def _write(path: Path, key: str, arrays: list[Floats]) -> None:
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=_HEADER_BYTES) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for number, array in enumerate(arrays):
            file[str(number)] = array
    image = buffer.getbuffer()
    image[:_HEADER_BYTES] = _header(key, image)
    write_atomically(path, image, durable=False)  # the checksum finds what a power cut leaves


def _header(key: str, image: bytes | memoryview) -> bytes:
    checksum = zlib.crc32(memoryview(image)[_HEADER_BYTES:])
    line = f"lridft cache {FORMAT_VERSION} {key} {len(image)} {checksum:08x}\n"
    return line.encode().ljust(_HEADER_BYTES, b"\0")


def _read(path: Path, key: str) -> list[Floats] | None:
    import h5py

    try:
        image = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        image = b""
    if image[:_HEADER_BYTES] != _header(key, image):
        log.warning("The cache file %s is damaged or not ours. Rebuilding it.", path)
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    with h5py.File(io.BytesIO(image), "r") as file:
        return [file[str(number)][()] for number in range(len(file))]
