"""The decorators that compile kernels and keep them on disk."""

from __future__ import annotations

import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGES = ("integrals", "lri", "scf")
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_config_lock = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate.

    Without numba's runtime, an array passes between kernels with no reference counting.
    """
    with _config_lock:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(_cache_root() / _source_digest(function.__module__))
        try:
            return numba.njit(cache=True, _nrt=False, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = users_folder


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_nrt=False, **wrappers, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_nrt=False, forceinline=True, **wrappers, **_OPTIONS)(function)


@cache
def _cache_root() -> Path:
    """`NUMBA_CACHE_DIR`, else beside this file, else the user's cache folder."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR) / "lridft"
    here = Path(__file__).parent
    if os.access(here, os.W_OK):
        return here / "__pycache__" / "kernels"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lridft" / "kernels"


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
        if name in seen or name.partition(".")[0] not in _PACKAGES:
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


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow."""

    announced = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.partition(".")[0] in _PACKAGES:
            self.announced = True
            log.info("Compiling the kernels. This takes up to a minute, and only the first time.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
