from .errors import ConvergenceError, InputError
from .inputs.point_charges import PointCharges
from .interfaces.ase_calculator import Calculator
from .interfaces.local_hartree import with_local_hartree
from .model import KohnSham
from .result import Excitations, Iteration, Result, Vibrations, load
from .settings import Settings
from .tasks.bands.driver import Bands, bands
from .tasks.comparison.driver import Comparison, compare
from .tasks.comparison.record import Deviation
from .tasks.dynamics.driver import Dynamics, Step, dynamics
from .tasks.equation_of_state import EquationOfState, eos
from .tasks.excitations import excite
from .tasks.interaction import Interaction, interaction
from .tasks.optimization.driver import optimize
from .tasks.optimization.reaction_path import ReactionPath, irc
from .tasks.optimization.scan import Scan, scan
from .tasks.single_point.driver import kohn_sham, run
from .tasks.tuning import TunedSet, tune_auxiliary
from .tasks.vibrations.driver import frequencies
from .thresholds import Thresholds

__all__ = [
    "Bands",
    "Calculator",
    "Comparison",
    "ConvergenceError",
    "Deviation",
    "Dynamics",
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
    "Step",
    "Thresholds",
    "TunedSet",
    "Vibrations",
    "bands",
    "compare",
    "dynamics",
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
