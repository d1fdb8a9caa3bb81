"""Keeping compiled kernels on disk, outside the installed package.

pip removes only the files that it installed. Anything else would outlive the package as a folder
that still imports, and hide the next installation. No failure here stops a calculation.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

log = logging.getLogger(__name__)

PACKAGES = ("integrals", "lri", "scf")

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"(?m)^ *(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?")
_config_lock = threading.Lock()


def cache_for(function: Callable[..., Any]) -> Any:
    """Numba's cache for one kernel, or a stand-in that keeps nothing if no folder is writable."""
    if (root := _cache_root()) is None:
        return NullCache()
    folder = root / _source_digest(function.__module__)
    if not _is_writable(folder):  # numba would turn to the package's own folder
        return NullCache()
    with _config_lock:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return _FaultTolerantCache(function)
        finally:
            numba.config.CACHE_DIR = users_folder


def is_awaited(kernel: Any) -> bool:
    """Whether a kernel has never been compiled, and would be kept."""
    if not isinstance(kernel._cache, _FaultTolerantCache):
        return False
    with contextlib.suppress(Exception):  # as in `load_overload`
        return not kernel._cache._cache_file._load_index()
    return True


class _FaultTolerantCache(FunctionCache):
    """Takes a damaged entry for a missing one, and a full disk for no cache."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that it can compile, which takes 0.3 s.
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            log.info("A compiled kernel in %s is damaged. Compiling it again.", self.cache_path)
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            log.debug("Cannot keep a kernel in %s: %s", self.cache_path, error)


@cache
def _cache_root() -> Path | None:
    """The first writable one of `NUMBA_CACHE_DIR` and the user's cache folder."""
    root = next(filter(_is_writable, _candidate_roots()), None)
    if root is None:
        log.info("No folder can keep the compiled kernels; NUMBA_CACHE_DIR names one.")
    return root


def _candidate_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR).absolute() / "lridft"
    if cache_home := os.environ.get("XDG_CACHE_HOME"):
        yield Path(cache_home).absolute() / "lridft" / "kernels"
    with contextlib.suppress(RuntimeError):  # a user without a home
        yield Path.home() / ".cache" / "lridft" / "kernels"


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _source_digest(module: str) -> str:
    """A hash of a module's source and of all our modules that it imports, directly or not.

    Numba notices a change only in a kernel's own file. Naming the cache folder by this hash keeps
    a kernel from running with an outdated copy of a subroutine or a constant from another file.
    """
    names = [module]
    for name in names:
        names += sorted(_read(name)[1].difference(names))
    return hashlib.sha256(b"".join(_read(name)[0] for name in names)).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """The hash of one of our modules, and the names that it imports, some of which are modules."""
    stem = _ROOT.joinpath(*module.split("."))
    for path in stem.with_suffix(".py"), stem / "__init__.py":
        with contextlib.suppress(OSError):
            text = path.read_text(encoding="utf-8")
            names = {
                f"{source}.{name}".rstrip(".")
                for source, listed in _IMPORT.findall(text)
                if source.partition(".")[0] in (*PACKAGES, module.partition(".")[0])
                for name in ("", *re.findall(r"\b[a-z_]\w*", listed))
            }
            return hashlib.sha256(text.encode()).digest(), names
    return b"", set()
