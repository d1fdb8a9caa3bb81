"""The file of a trajectory, to which each step adds a frame."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.io.extxyz import XYZError, write_xyz
from ase.parallel import DummyMPI

from integrals.machinery.atomic_write import raising_failures, replacing
from scf.errors import InputError
from scf.exports.paths import check_writable, give_way, unfinished

_FORMATS = {".xyz": "extxyz", ".extxyz": "extxyz", ".traj": "traj"}


class FrameFile:
    """An earlier trajectory of this name stays until `finish`, and the new one grows beside it.

    Attributes:
        growing: where the frames go.
    """

    def __init__(self, path: Path, growing: Path | None = None) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise InputError(
                f"a trajectory's name must end in .xyz, .extxyz or .traj, unlike {path}"
            )
        check_writable(path)
        self._path, self._format = path, _FORMATS[path.suffix.lower()]
        is_taken = path.exists() and path.stat().st_size
        self.growing = growing or (unfinished(path) if is_taken else path)
        if not growing and is_taken and self.growing.exists():
            raise InputError(
                f"will not overwrite {self.growing}; remove it, or choose another name"
            )

    def add(self, frame: Atoms) -> None:
        """Append a frame."""
        with _refusing_failure(self.growing):
            self._append(self.growing, [frame])
            with self.growing.open("ab") as file:
                os.fsync(file.fileno())  # before the journal says that it is there

    def keep(self, count: int, positions: Any) -> None:
        """Drop what a killed run has written beyond its first frames, which end at `positions`."""
        frames = ase.io.iread(self.growing, slice(count), self._format, False, True)
        with _refusing_failure(self.growing), replacing(self.growing) as temporary:
            last = None
            with suppress(FileNotFoundError, XYZError):
                last = self._append(temporary, frames)
            is_whole = last is not None and last.info.get("step") == count - 1
            if not (last and is_whole and np.allclose(last.positions, positions, 0, 1e-6)):
                raise InputError(
                    f"{self.growing} no longer holds the {count} frames that a stopped run wrote; "
                    "remove the folder that ends in .journal to start afresh"
                )

    def finish(self) -> None:
        """The earlier trajectory gives way."""
        if self.growing != self._path:
            give_way(self._path)

    def _append(self, path: Path, frames: Iterable[Atoms]) -> Atoms | None:
        """Returns the last."""
        frame = None
        for frame in frames:
            if self._format == "traj":
                with ase.io.Trajectory(path, "a", comm=DummyMPI()) as file:
                    file.write(frame)
            else:
                with path.open("a") as text:
                    write_xyz(text, [frame])
        return frame


@contextmanager
def _refusing_failure(path: Path) -> Iterator[None]:
    """Dynamics that cannot be written is of no use, so it stops where it can go on."""
    try:
        with raising_failures():
            yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
