"""The files of one command. All are claimed before the work begins, so that none is lost."""

from __future__ import annotations

import hashlib
import itertools
import os
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scf.cli.processes import current_processes
from scf.errors import InputError

if TYPE_CHECKING:
    from scf.tasks.journal import Journal


_JOURNAL_FORMAT = 1
_READ = "file", "towards", "point_charges", "energy_from", "basis", "pseudo", "aux", "restart"
_WRITTEN = "output", "output_xyz", "trajectory", "plot", "modes", "molden", "csv"
_CHECKS = {"plot": "scf.exports.plots:check_plot", "modes": "scf.exports.molden:check_modes"}
_NO_RESULT = {".xyz", ".extxyz", ".cif", ".vasp", ".pdb", ".sdf", ".mol", ".molden", ".cube"}
_NO_RESULT |= {".png", ".json", ".txt", ".csv"}
_FREE_TO_CHANGE = {"threads", "memory", "cache", "max_cycles", "max_steps", "json", "plot"}
_FREE_TO_CHANGE |= {"deal_frames", "restart", "pressure", "modes", "steps"}


class Outputs(ExitStack):
    """For a command with these arguments. Under MPI the first rank alone touches the files."""

    def __init__(self, command: str, arguments: dict[str, Any]) -> None:
        super().__init__()
        self._command, self._arguments = command, arguments
        self._from_first, self._claimed = current_processes().from_first, dict[Path, str]()
        self._inputs = {
            name: path for name in _READ if isinstance(path := arguments.get(name), str)
        }
        self._from_first(self._claim_given)

    def claim(self, path: str | Path, name: str) -> None:
        """Refuse an output that would land on an input, on another output or on a result."""
        from scf.exports.result_file import is_result_file

        flag, target = "--" + name.replace("_", "-"), Path(path)
        if (other := self._claimed.setdefault(target.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file")
        for role, source in self._inputs.items() if target.exists() else ():
            is_meant = name == "output" and (role == "restart" or self._is_added_to(role))
            if not is_meant and Path(source).exists() and target.samefile(source):
                raise InputError(f"will not overwrite the input {source}; choose another name")
        if name == "output" and target.suffix.lower() in _NO_RESULT and not target.exists():
            hint = "; geometries go to --output-xyz" * (self._command in ("run", "optimize"))
            raise InputError(f"--output writes HDF5, so {path} should end in .h5{hint}")
        if name != "output" and target.is_file() and is_result_file(target):
            raise InputError(f"will not overwrite {path}, which is a result file")

    def default(self, ending: str, is_ours: Callable[[Path], bool] = lambda _: False) -> Path:
        """The input's name with this ending, and with a number if another run has that file."""
        return self.unused(Path(f"{stem_of(self._arguments['file'])}-{ending}"), is_ours)

    def unused(self, path: Path, is_ours: Callable[[Path], bool] = lambda _: False) -> Path:
        """The file is made at once, so that no other run takes it, and goes if left empty."""
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
        for candidate in itertools.chain([path], numbered):
            if candidate.resolve() in self._claimed:
                continue
            try:
                candidate.touch(exist_ok=False)
            except FileExistsError:
                if is_ours(candidate):
                    break
            except OSError as error:
                raise InputError(f"cannot write {candidate}: {error.strerror}") from None
            else:
                self.callback(_remove_if_empty, candidate.resolve())
                break
        return candidate

    @cached_property
    def code(self) -> str:
        """A short name for what is asked. It changes with the content of any input."""
        free = _FREE_TO_CHANGE | ({"temperature"} if self._command != "dynamics" else set())
        free -= {"restart"} if self._command in ("excite", "bands") else set()  # they keep its SCF
        asked = {name: self._arguments[name] for name in self._arguments.keys() - free}
        digest = hashlib.sha256(
            repr([_JOURNAL_FORMAT, self._command, sorted(asked.items())]).encode()
        )
        for path in filter(
            os.path.isfile, (self._inputs[name] for name in self._inputs if name in asked)
        ):
            with Path(path).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:10]

    @cached_property
    def journal(self) -> Journal:
        """The folder from which the same command goes on. All ranks ask for it."""
        from scf.tasks.journal import Journal

        source = self._arguments["file"]
        if not self._from_first(lambda: Path(source).is_file()):
            return Journal()
        folder = Path(f"{stem_of(source)}-{self._from_first(lambda: self.code)}.journal")
        self.callback(_remove_if_empty, folder)
        return Journal(folder)

    def finish(self) -> None:
        """Nothing is left to go on with."""
        if "journal" in vars(self) and current_processes().is_first:
            self.journal.discard()

    def _claim_given(self) -> None:
        from scf.exports.paths import unfinished

        for name in filter(self._arguments.get, _WRITTEN):
            self.claim(path := Path(self._arguments[name]), name)
            if name.startswith("output") and path.is_file() and unfinished(path).exists():
                self.claim(unfinished(path), name)
            if name in _CHECKS:
                pkgutil.resolve_name(_CHECKS[name])(path)

    def _is_added_to(self, role: str) -> bool:
        """A result may gain its own Hessian."""
        from scf.settings import MACHINE_OPTIONS, Settings

        method = vars(Settings()).keys() - MACHINE_OPTIONS - {"stability"}
        is_plain = all(self._arguments.get(name) is None for name in method)
        return role == "file" and self._command == "frequencies" and is_plain


def stem_of(source: str) -> str:
    """What default names start with."""
    return "molecule" if source == "-" else Path(source).stem


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        elif not path.stat().st_size:
            path.unlink()
