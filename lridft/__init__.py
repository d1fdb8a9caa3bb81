"""Density functional theory for molecules and crystals, with a local resolution of the identity.

    import lridft

    result = lridft.run("water.xyz", basis="def2-svp", xc="pbe")
    overlap = lridft.integrals.overlap(result.mol)

The code is in the packages `scf`, `lri` and `integrals`, which are imported on first use.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lridft._packages import ours

if TYPE_CHECKING:
    from lridft import inputs, integrals, lri  # noqa: F401
    from scf import *  # noqa: F403

    __version__: str

_MODULES = "inputs", "integrals", "lri"


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"lridft.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lridft")
    if name == "__all__":
        return [*ours("scf").__all__, *_MODULES]
    if not name.startswith("_") and name in ours("scf").__all__:
        return getattr(ours("scf"), name)
    raise AttributeError(f"module 'lridft' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
