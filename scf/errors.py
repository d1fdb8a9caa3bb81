"""The errors that a calculation raises."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the cause."""


class ConvergenceError(RuntimeError):
    """A calculation ended without a result to trust. `result` is its last state, as a `Result`."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[str, Any]]:
        return type(self), (str(self), self.result)


def import_extra(module: str, extra: str) -> ModuleType:
    """An optional module, or an `InputError` that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"{package} is not installed; in the lridft folder, run: pip install '.[{extra}]'"
        ) from None
