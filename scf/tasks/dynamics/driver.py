"""A run of dynamics from end to end."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator

from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import ConvergenceError, InputError
from scf.exports.labels import Computed, in_ase_terms
from scf.exports.plots import write_dynamics
from scf.inputs import Geometry
from scf.result import Result
from scf.tasks.dynamics.atoms import moving_atoms, set_in_motion
from scf.tasks.dynamics.defaults import for_dynamics
from scf.tasks.dynamics.ensembles import Ensemble, conserved_energy, restore, state_of
from scf.tasks.dynamics.frames import FrameFile
from scf.tasks.job import Job
from scf.tasks.journal import Journal
from scf.tasks.trajectory import Trajectory, chosen_in

log = logging.getLogger(__name__)


class Step(NamedTuple):
    """One step of dynamics, in fs, hartree, K, Å³ and GPa.

    Attributes:
        energy: the potential energy. With smearing it is the free energy.
        conserved_energy: that and the kinetic energy, with what a thermostat and a barostat hold.
        volume, pressure: those at constant pressure, and else None.
    """

    step: int
    time: float
    energy: float
    conserved_energy: float
    temperature: float
    volume: float | None = None
    pressure: float | None = None


@dataclass(frozen=True)
class Dynamics:
    """The `steps` from 0, and the `atoms` with their momenta and the `result` after the last."""

    steps: list[Step]
    atoms: Atoms
    result: Result

    def write_plot(self, path: str | PathLike[str]) -> None:
        """Draw the energies and the temperature."""
        write_dynamics(path, self.steps)


def dynamics(
    molecule: Any,
    steps: int = 100,
    *,
    timestep: float = 0.5,
    temperature: float = 300.0,
    ensemble: str = "nve",
    seed: int | None = None,
    external_pressure: float | None = None,
    coupling_time: float = 100.0,
    constraints: Any = None,
    isotopes: Any = None,
    trajectory: str | PathLike[str] | None = None,
    callback: Callable[[Step, Result], None] | None = None,
    comm: Any = None,
    **options: Any,
) -> Dynamics:
    """Born-Oppenheimer dynamics of a molecule, a liquid or a crystal.

    Args:
        molecule: as for `run`. Its momenta, if it has any, are the first ones.
        steps: how many follow on step 0.
        timestep: in fs.
        temperature: in K: that of new velocities, and of the thermostat.
        ensemble: `nve`, `nvt` or `npt`, for constant energy, temperature, or that and pressure.
        seed: for the thermostat, and for new velocities even if the input has some.
        external_pressure: in GPa, for `npt`. None means 0.
        coupling_time: the thermostat's, in fs. The barostat takes ten times as long.
        constraints: such as "freeze 1-3" or "distance 1 2", one or a list. Atoms count from 1.
        isotopes: as for `frequencies`.
        trajectory: a file for all frames, in extended xyz or ASE's `.traj`.
        callback: is given each `Step` and its `Result`.
        comm: as for `run`.
        options: those of `run`. Unless a `grid` is among them, the defaults are coarser.

    Raises:
        ConvergenceError: at a step that has no result. The trajectory holds all before it.
    """
    for flag, number in ("steps", steps), ("seed", seed or 0):
        if not isinstance(number, Integral) or number < 0:
            raise InputError(f"--{flag} must be a whole number from 0 up, not {number!r}")
    conditions = Ensemble(
        str(ensemble).lower(), timestep, temperature, external_pressure, coupling_time
    )
    job = for_dynamics(Job.of(molecule, options, comm))
    atoms = moving_atoms(job, constraints, isotopes)
    has_stress = job.settings.stress or (conditions.name == "npt" and bool(atoms.pbc.all()))
    run = _Run(job.changed(stress=has_stress), atoms, conditions, seed)
    run.open(Path(trajectory) if trajectory else None, steps)
    while len(run.steps) <= steps:
        step = run.advance()
        if callback:
            callback(step, run.result)
    return job.finished(run.finish())


def steps_in(journal: Journal) -> list[Step]:
    """Those of a stopped run. One whose record a crash has lost has no numbers."""
    count, lost = (journal.state() or {"count": 0})["count"], [np.nan] * 4
    return [Step(*journal.record(step) or (step, *lost)) for step in range(count)]


class _Run:
    """After each step, the job's journal has all that is needed to go on from it."""

    def __init__(self, job: Job, atoms: Any, ensemble: Ensemble, seed: int | None) -> None:
        self._path, self._atoms, self._ensemble = Trajectory(job), atoms, ensemble
        self._journal, self._ranks = job.journal, job.ranks
        self._random = np.random.default_rng(seed or 0)
        set_in_motion(atoms, ensemble.temperature, self._random, seed is not None)
        self._integrator = ensemble.integrator(atoms, self._random)
        atoms.calc, self.steps = Computed(self._compute), list[Step]()
        self._file: FrameFile | None = None

    @property
    def result(self) -> Result:
        self._atoms.get_forces()
        assert self._path.last
        return self._path.last

    def open(self, path: Path | None, steps: int) -> None:
        """Begin the file, or go on with that of a stopped run."""

        def on_first() -> tuple[Any, Any]:
            state = self._journal.state()
            if state and state["count"] > steps + 1:
                raise InputError(
                    f"a stopped run has taken {state['count'] - 1} steps; raise --steps"
                )
            if path:
                self._file = FrameFile(path, Path(state["growing"]) if state else None)
            if not state:
                return None, []
            if self._file:
                self._file.keep(state["count"], state["atoms"][0])
            return state, steps_in(self._journal)

        state, self.steps = self._ranks.from_first(on_first)
        if state:
            log.info(
                "Going on after step %d, as %s has it.", len(self.steps) - 1, self._journal.folder
            )
            self._restore(state)

    def advance(self) -> Step:
        """Take the next step, and keep it."""
        atoms, count = self._atoms, len(self.steps)
        if count:
            try:
                self._integrator.step()
            except RuntimeError as error:
                if type(error) is not RuntimeError or not atoms.constraints:
                    raise
                reason = f"step {count}: the distances cannot be held; try a shorter --timestep"
                raise ConvergenceError(reason, self._path.last) from None
        conserved = conserved_energy(self._integrator) / units.Hartree
        time, of_cell = round(count * self._ensemble.timestep, 9), list[float]()
        if self._ensemble.name == "npt":
            stress = atoms.get_stress(include_ideal_gas=True)
            of_cell = [float(atoms.get_volume()), -float(stress[:3].mean()) / units.GPa]
        step = Step(count, time, self.result.energy, conserved, atoms.get_temperature(), *of_cell)
        self.steps.append(step)
        self._ranks.from_first(lambda: self._keep(step))
        return step

    def finish(self) -> Dynamics:
        """The outcome."""
        frame = self._frame()
        if self._file:
            self._file.finish()
        return Dynamics(self.steps, frame, self.result)

    def _compute(self, atoms: Atoms) -> dict[str, Any]:
        vectors = atoms.cell[:] / BOHR_IN_ANGSTROM if self._ensemble.name == "npt" else None
        try:
            result = self._path.at(atoms.positions / BOHR_IN_ANGSTROM, vectors)
        except ConvergenceError as error:
            raise ConvergenceError(f"step {len(self.steps)}: {error}", error.result) from None
        except InputError as error:
            if not self._path.last:
                raise
            reason = f"step {len(self.steps)}: {error}; try a shorter --timestep"
            raise ConvergenceError(reason, self._path.last) from None
        return self._ranks.agree(in_ase_terms(result, atoms))

    def _frame(self) -> Atoms:
        atoms, step = self._atoms, self.steps[-1]
        state = Geometry.of_mole(self.result.mol)
        frame = Atoms(atoms, info={"step": step.step, "time": step.time, "charge": state.charge})
        frame.info |= {"multiplicity": state.multiplicity} if state.multiplicity else {}
        frame.calc = SinglePointCalculator(frame, **atoms.calc.results)
        return frame

    def _keep(self, step: Step) -> None:
        atoms, result = self._atoms, self.result
        if self._file:
            self._file.add(self._frame())
        self._journal.save("last", result)  # a start from the atoms might find another state
        self._journal.append(step.step, step)
        state = {
            "count": len(self.steps),
            "growing": self._file and str(self._file.growing),
            "atoms": [a.tolist() for a in (atoms.positions, atoms.get_momenta(), atoms.cell[:])],
            "integrator": state_of(self._integrator),
            "random": self._random.bit_generator.state,
            "chosen": chosen_in(result),
        }
        self._journal.set_state(state)

    def _restore(self, state: dict[str, Any]) -> None:
        atoms, job = self._atoms, self._path.job
        atoms.positions, atoms.arrays["momenta"], atoms.cell = map(np.array, state["atoms"])
        self._random.bit_generator.state = state["random"]
        restore(self._integrator, state["integrator"])
        last = self._ranks.from_first(lambda: self._journal.kept("last"))
        self._path = Trajectory(job.changed(start=last, **state["chosen"]))
