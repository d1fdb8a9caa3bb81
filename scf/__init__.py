"""Kohn-Sham DFT with a local resolution of the identity.

    result = scf.run("water.xyz", basis="def2-svp", xc="pbe")

Names are imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scf.calculation import run
    from scf.comparison.driver import compare
    from scf.comparison.record import Comparison, Deviation
    from scf.errors import ConvergenceError, InputError
    from scf.interfaces.ase_calculator import Calculator as Calculator
    from scf.interfaces.optimization import optimize
    from scf.interfaces.pyscf_objects import with_local_hartree
    from scf.result import Iteration, Result
    from scf.settings import Settings
    from scf.storage.result_file import load

__all__ = [
    "Comparison",
    "ConvergenceError",
    "Deviation",
    "InputError",
    "Iteration",
    "Result",
    "Settings",
    "compare",
    "load",
    "optimize",
    "run",
    "with_local_hartree",
]
# `Calculator` is public too, but needs ASE, and `from scf import *` must work without.

_HOMES = {
    "Calculator": "scf.interfaces.ase_calculator",
    "Comparison": "scf.comparison.record",
    "ConvergenceError": "scf.errors",
    "Deviation": "scf.comparison.record",
    "InputError": "scf.errors",
    "Iteration": "scf.result",
    "Result": "scf.result",
    "Settings": "scf.settings",
    "compare": "scf.comparison.driver",
    "load": "scf.storage.result_file",
    "optimize": "scf.interfaces.optimization",
    "run": "scf.calculation",
    "with_local_hartree": "scf.interfaces.pyscf_objects",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scf' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
