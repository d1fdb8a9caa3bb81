"""Numba's compiler without the work that our kernels do not need, which is half of its time.

Numba optimises each function three times and makes machine code of it, and does all that again in
every function that calls it. Here a subroutine stays as it was lowered. A kernel is optimised once,
with all its subroutines.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

_UNUSED = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}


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


class Pipeline(Compiler):
    """Takes a function that Python cannot call for a subroutine."""

    def compile_extra(self, function: Any) -> Any:
        """Numba's entry point."""
        kind = _SubroutineLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Without the passes for what no kernel has: closures, contexts, array expressions."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _UNUSED]
        pipeline.finalize()
        return [pipeline]


class Subroutine(CPUDispatcher):
    """Is not compiled anew for each constant that it is called with."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba's question for the signature of a call."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)
