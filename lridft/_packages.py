"""Finding the packages that hold the code, whose names a user's own files may have too."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

_LAYERS = "integrals", "lri", "scf"


def ours(module: str) -> ModuleType:
    """Import one of our modules, unless a file of the user's hides a package that it needs."""
    for package in _LAYERS[: _LAYERS.index(module.partition(".")[0]) + 1]:
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and not _is_ours(Path(spec.origin)):
            raise ImportError(f"{spec.origin} hides lridft's package {package!r}; rename it")
    return importlib.import_module(module)


def stand_for(alias: str, package: str, *parts: str) -> None:
    """Make `alias` another name of `package`, of its `parts` and of all that they import."""
    for name in (package, *(f"{package}.{part}" for part in parts)):
        ours(name)
    for name, module in list(sys.modules.items()):
        if f"{name}.".startswith(f"{package}."):
            sys.modules[alias + name.removeprefix(package)] = module


def _is_ours(origin: Path) -> bool:
    return origin.name == "__init__.py" and origin.with_name("py.typed").exists()
