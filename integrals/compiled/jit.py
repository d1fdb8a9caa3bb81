"""The decorators that compile kernels."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from integrals.compiled.kernel_cache import PACKAGES, cache_for
from integrals.compiled.pipeline import Pipeline, Subroutine

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate.

    Without numba's runtime, an array passes between kernels with no reference counting.
    """
    compiled = numba.njit(pipeline_class=Pipeline, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call."""
    options |= _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    return Subroutine(function, targetoptions=options, pipeline_class=Pipeline)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    return subroutine(function, forceinline=True)


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow."""

    announced = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.partition(".")[0] in PACKAGES:
            self.announced = True
            log.info("Compiling the kernels. This takes some seconds, and only the first time.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
