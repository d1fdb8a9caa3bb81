"""Keeping compiled kernels on disk, outside the installed package.

pip removes only the files that it installed. Anything else would outlive the package as a folder
that still imports, and hide the next installation. No failure here stops a calculation.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import sys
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
    """A hash of a module's source and of all our modules that it draws on.

    Numba notices a change only in a kernel's own file. Naming the cache folder by this hash keeps
    a kernel from running with an outdated copy of a subroutine from another file.
    """
    seen: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in seen or name.partition(".")[0] not in PACKAGES:
            continue
        seen.add(name)
        for key, value in vars(sys.modules[name]).items():
            source = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
            if not key.startswith("__"):
                waiting.append(getattr(source, "__module__", None) or "")
    digest = hashlib.sha256()
    for name in sorted(seen):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()[:16]
