"""The decorators that compile kernels.

Numba optimises each function three times and makes machine code of it, and does all that again in
every function that calls it. Here a subroutine stays as it was lowered, and a kernel is optimised
once, with all its subroutines. That saves a quarter of the first run's time.
"""

from __future__ import annotations

import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload_method

from integrals.compiled.kernel_cache import PACKAGES, cache_for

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
    compiled = numba.njit(pipeline_class=_Pipeline, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call."""
    options |= _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(pipeline_class=_Pipeline, **options)(function)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    return subroutine(function, forceinline=True)


def returns_array(function: Function) -> Function:
    """Copy a function into those that call it. Only so can it return part of an array."""
    return subroutine(function, inline="always")


def for_kernels(protocol: Function) -> Function:
    """Let kernels call the methods of this protocol on a named tuple, as subroutines."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _Pipeline}
    for name, prototype in vars(protocol).items():
        if inspect.isfunction(prototype) and not name.startswith("_"):
            chosen = functools.wraps(prototype)(
                lambda self, *_, name=name: getattr(self.instance_class, name, None)
            )
            overload_method(numba.types.NamedTuple, name, strict=False, jit_options=options)(chosen)
    return protocol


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


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"  # so that what was inlined is dropped
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _SubroutineLibrary(_KernelLibrary):
    """Is only ever linked into kernels. It has no machine code, and so no environment to set."""

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Pipeline(Compiler):
    """Takes a function that Python cannot call for a subroutine."""

    def compile_extra(self, function: Any) -> Any:
        """Numba's entry point."""
        kind = _SubroutineLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
