"""ASE's integrator for each ensemble, and the state from which one goes on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.md.bussi import Bussi
from ase.md.nose_hoover_chain import IsotropicMTKNPT
from ase.md.verlet import VelocityVerlet
from ase.parallel import DummyMPI

from scf.errors import InputError

_BAROSTAT = 10.0  # its time, in those of the thermostat
_LONGEST_STEP = 20.0  # fs


@dataclass(frozen=True)
class Ensemble:
    """The times are in fs, the temperature in K and the pressure in GPa."""

    name: str
    timestep: float
    temperature: float
    pressure: float | None
    coupling_time: float

    def __post_init__(self) -> None:
        if self.name not in ("nve", "nvt", "npt"):
            raise InputError(f"--ensemble must be nve, nvt or npt, not {self.name!r}")
        if self.pressure is not None and self.name != "npt":
            raise InputError("--external-pressure needs --ensemble npt")
        least = -1e-300 if self.name == "nve" else 0.0
        for flag, value, low, high, expected in (
            ("timestep", self.timestep, 0, _LONGEST_STEP, f"above 0 and below {_LONGEST_STEP} fs"),
            ("temperature", self.temperature, least, 1e6, "above 0 and below 1e6 K"),
            ("coupling-time", self.coupling_time, 0, math.inf, "above 0, in fs"),
            ("external-pressure", self.pressure or 0.0, -math.inf, math.inf, "a number, in GPa"),
        ):
            if not (isinstance(value, Real) and low < float(value) < high):
                raise InputError(f"--{flag} must be {expected}, not {value!r}")

    def integrator(self, atoms: Atoms, random: Any) -> Any:
        """Velocity Verlet, with Bussi's thermostat, or with the barostat of Martyna et al."""
        step, coupling, alone = self.timestep * units.fs, self.coupling_time * units.fs, DummyMPI()
        if self.name == "nve":
            return VelocityVerlet(atoms, step, comm=alone)
        if self.name == "nvt":
            return Bussi(atoms, step, self.temperature, coupling, random, comm=alone)
        if not atoms.pbc.all():
            raise InputError("--ensemble npt needs a cell that is periodic in three directions")
        if atoms.constraints:
            raise InputError("--ensemble npt cannot be combined with constraints")
        conditions = self.temperature, (self.pressure or 0.0) * units.GPa
        return IsotropicMTKNPT(atoms, step, *conditions, coupling, _BAROSTAT * coupling, comm=alone)


def conserved_energy(integrator: Any) -> float:
    """In eV, with what the thermostat and the barostat have taken up."""
    if isinstance(integrator, IsotropicMTKNPT):
        return integrator.get_conserved_energy()
    atoms = integrator.atoms
    total = atoms.get_potential_energy(force_consistent=True) + atoms.get_kinetic_energy()
    return float(total - getattr(integrator, "transferred_energy", 0.0))


def state_of(integrator: Any) -> dict[str, Any]:
    """All its numbers as plain data, with those of its thermostat and barostat."""
    state = {}
    for name, value in vars(integrator).items():
        if isinstance(value, float | np.ndarray):
            state[name] = np.asarray(value).tolist()
        elif name.endswith(("thermostat", "barostat")):
            state[name] = state_of(value)
    return state


def restore(integrator: Any, state: dict[str, Any]) -> None:
    """The inverse of `state_of`."""
    for name, value in state.items():
        if isinstance(value, dict):
            restore(getattr(integrator, name), value)
        else:
            setattr(integrator, name, np.array(value) if isinstance(value, list) else value)
