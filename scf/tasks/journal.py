"""The finished parts of a long task, so that the task goes on where it was if it is repeated."""

from __future__ import annotations

import json
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.atomic_write import raising_failures, replacing, write_atomically
from integrals.machinery.ranks import ALONE, Ranks
from scf.errors import InputError
from scf.result import Result, load

log = logging.getLogger(__name__)

_RECORDS, _STATE, _ARRAY = "records.jsonl", "state.json", "array.npy"


@dataclass(frozen=True)
class Journal:
    """A folder that belongs to one job, and is made when it is needed. Without one nothing is kept.

    Only the first rank reads and writes it. A write that fails never stops the task.
    """

    folder: Path | None = None

    def once(self, name: str, compute: Callable[[], Result], ranks: Ranks = ALONE) -> Result:
        """The result that is kept under this name, or else that of `compute`, which is kept."""
        if kept := ranks.from_first(lambda: self.kept(name)):
            log.info("Going on after %s, which %s holds.", name.replace("-", " "), self.folder)
            return kept
        result = compute()
        if ranks.rank == 0:
            self.save(name, result)
        return result

    def kept(self, name: str) -> Result | None:
        """The result that is saved under this name, if there is one."""
        with suppress(InputError):
            return load(self._path(f"{name}.h5")) if self.folder else None
        return None

    def save(self, name: str, result: Result) -> None:
        """Keep a result under this name."""
        if self.folder:
            with self._writing(f"{name}.h5") as path:
                result.save(path)

    def array(self) -> Floats | None:
        """That which `set_array` was last given, or None."""
        with suppress(OSError, ValueError):
            return np.load(self._path(_ARRAY)) if self.folder else None
        return None

    def set_array(self, array: Floats) -> None:
        """Replace it as a whole."""
        if self.folder:
            with self._writing(_ARRAY) as path, replacing(path) as new, new.open("wb") as file:
                np.save(file, array)

    def state(self) -> Any:
        """The plain data that `set_state` was last given, or None."""
        with suppress(OSError, ValueError):
            return self.folder and json.loads(self._path(_STATE).read_text())
        return None

    def set_state(self, state: Any) -> None:
        """Replace them as a whole."""
        if self.folder:
            with self._writing(_STATE) as path:
                write_atomically(path, json.dumps(state))

    def place_for(self, name: str) -> Path | None:
        """Where a task may keep a file of its own, if there is such a place."""
        with suppress(OSError):
            if self.folder:
                self.folder.mkdir(exist_ok=True)
                return self.folder / name
        return None

    def record(self, number: int) -> Any:
        """What a stopped run has appended under this number, or None."""
        if (place := self._places.get(number)) is None:
            return None
        with self._path(_RECORDS).open("rb") as file:
            file.seek(place)
            return json.loads(file.readline())[1]

    def append(self, number: int, record: Any) -> None:
        """Keep plain data. Each starts a line, whatever a crash has left of the one before."""
        if self.folder:
            with self._writing(_RECORDS) as path, path.open("a") as file:
                file.write("\n" + json.dumps([number, record]))

    def discard(self) -> None:
        """The job has finished."""
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    @cached_property
    def _places(self) -> dict[int, int]:
        """Where each whole record starts."""
        places, place = {}, 0
        if self.folder and self._path(_RECORDS).exists():
            with self._path(_RECORDS).open("rb") as file:
                for line in file:
                    with suppress(ValueError):
                        places[json.loads(line)[0]] = place
                    place += len(line)
        return places

    def _path(self, name: str) -> Path:
        assert self.folder
        return self.folder / name

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        self.place_for(name)
        try:
            with raising_failures():
                yield self._path(name)
        except OSError as error:
            log.warning("If this run stops, it cannot go on: %s: %s.", self.folder, error.strerror)
