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
    from lridft import inputs, integrals, lri
    from scf import (
        Bands,
        Comparison,
        ConvergenceError,
        Deviation,
        EquationOfState,
        Excitations,
        InputError,
        Interaction,
        Iteration,
        KohnSham,
        PointCharges,
        ReactionPath,
        Result,
        Scan,
        Settings,
        Thresholds,
        TunedSet,
        Vibrations,
        bands,
        compare,
        eos,
        excite,
        frequencies,
        interaction,
        irc,
        kohn_sham,
        load,
        optimize,
        run,
        scan,
        tune_auxiliary,
        with_local_hartree,
    )
    from scf import Calculator as Calculator

    __version__: str

__all__ = [
    "Bands",
    "Comparison",
    "ConvergenceError",
    "Deviation",
    "EquationOfState",
    "Excitations",
    "InputError",
    "Interaction",
    "Iteration",
    "KohnSham",
    "PointCharges",
    "ReactionPath",
    "Result",
    "Scan",
    "Settings",
    "Thresholds",
    "TunedSet",
    "Vibrations",
    "bands",
    "compare",
    "eos",
    "excite",
    "frequencies",
    "inputs",
    "integrals",
    "interaction",
    "irc",
    "kohn_sham",
    "load",
    "lri",
    "optimize",
    "run",
    "scan",
    "tune_auxiliary",
    "with_local_hartree",
]
# `Calculator` is public too, but needs ASE, and `from lridft import *` must work without.

_MODULES = "inputs", "integrals", "lri"


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"lridft.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("lridft")
    if name in __all__ or name == "Calculator":
        return getattr(ours("scf"), name)
    raise AttributeError(f"module 'lridft' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
