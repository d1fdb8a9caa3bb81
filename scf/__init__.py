"""Kohn-Sham DFT with a local resolution of the identity.

Users reach it as `lridft`. Its folders are layers, which docs/developing.md shows.
Names are imported on first use, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scf.errors import ConvergenceError, InputError
    from scf.inputs.point_charges import PointCharges
    from scf.interfaces.ase_calculator import Calculator as Calculator
    from scf.interfaces.local_hartree import with_local_hartree
    from scf.model import KohnSham
    from scf.result import Excitations, Iteration, Result, Vibrations, load
    from scf.settings import Settings
    from scf.tasks.bands.driver import bands
    from scf.tasks.bands.record import Bands
    from scf.tasks.comparison.driver import compare
    from scf.tasks.comparison.record import Deviation
    from scf.tasks.comparison.result import Comparison
    from scf.tasks.equation_of_state import EquationOfState, eos
    from scf.tasks.excitations import excite
    from scf.tasks.interaction import Interaction, interaction
    from scf.tasks.optimization.driver import optimize
    from scf.tasks.optimization.reaction_path import ReactionPath, irc
    from scf.tasks.optimization.scan import Scan, scan
    from scf.tasks.single_point.calculation import kohn_sham, run
    from scf.tasks.tuning import TunedSet, tune_auxiliary
    from scf.tasks.vibrations.driver import frequencies
    from scf.thresholds import Thresholds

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
    "interaction",
    "irc",
    "kohn_sham",
    "load",
    "optimize",
    "run",
    "scan",
    "tune_auxiliary",
    "with_local_hartree",
]
# `Calculator` is public too, but needs ASE, and `from scf import *` must work without.

_HOMES = {
    "Bands": "scf.tasks.bands.record",
    "Calculator": "scf.interfaces.ase_calculator",
    "Comparison": "scf.tasks.comparison.result",
    "ConvergenceError": "scf.errors",
    "Deviation": "scf.tasks.comparison.record",
    "EquationOfState": "scf.tasks.equation_of_state",
    "Excitations": "scf.result",
    "InputError": "scf.errors",
    "Interaction": "scf.tasks.interaction",
    "Iteration": "scf.result",
    "KohnSham": "scf.model",
    "PointCharges": "scf.inputs.point_charges",
    "ReactionPath": "scf.tasks.optimization.reaction_path",
    "Result": "scf.result",
    "Scan": "scf.tasks.optimization.scan",
    "Settings": "scf.settings",
    "Thresholds": "scf.thresholds",
    "TunedSet": "scf.tasks.tuning",
    "Vibrations": "scf.result",
    "bands": "scf.tasks.bands.driver",
    "compare": "scf.tasks.comparison.driver",
    "eos": "scf.tasks.equation_of_state",
    "excite": "scf.tasks.excitations",
    "frequencies": "scf.tasks.vibrations.driver",
    "interaction": "scf.tasks.interaction",
    "irc": "scf.tasks.optimization.reaction_path",
    "kohn_sham": "scf.tasks.single_point.calculation",
    "load": "scf.result",
    "optimize": "scf.tasks.optimization.driver",
    "run": "scf.tasks.single_point.calculation",
    "scan": "scf.tasks.optimization.scan",
    "tune_auxiliary": "scf.tasks.tuning",
    "with_local_hartree": "scf.interfaces.local_hartree",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scf' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
