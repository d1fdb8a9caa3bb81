"""Calculations along a path of geometries, each of which starts from those before it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from integrals.arrays import Floats
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import has_free_spin
from scf.result import Result
from scf.solver.guess import same_atoms
from scf.solver.moments import moments_of
from scf.solver.projection import largest_move
from scf.tasks.job import Job
from scf.tasks.prediction import Point, predicted, with_point
from scf.tasks.single_point.driver import solve

_CHOSEN = "kpoints", "smearing", "level_shift", "aux", "exchange", "grid"
_SMALL_MOVE, _LARGE_MOVE = 0.2, 0.6  # bohr


class Trajectory:
    """What a run has chosen for itself, such as a mesh, stays the same while a state is followed.

    Attributes:
        job: the calculation that `at` repeats elsewhere.
        last: the latest result. Without one, the next calculation finds its state anew.
    """

    def __init__(self, job: Job, last: Result | None = None) -> None:
        self.job, self.last, self._points = job, last, list[Point]()

    @staticmethod
    def after(result: Result) -> Trajectory:
        """One that goes on from a result with its method, on this rank alone."""
        return Trajectory(Job.repeating(result), result)

    def at(self, coordinates: Floats, vectors: Floats | None = None, **changes: Any) -> Result:
        """Follow the state to these atoms and cell vectors, in bohr, with changed settings."""
        if not self.last:
            return self.solve(self.job.at(coordinates, vectors).changed(**changes))
        job = self.job.changed(mol=self.last.mol).at(coordinates, vectors)
        return self.solve(self._following(job).changed(**changes))

    def then(self, job: Job) -> Result:
        """Any other job. It follows the last state only if that cannot decide its own."""
        is_near = self.last and self.is_alike(job) and is_small_move(self.last, job.mol)
        result = self.solve(self._following(job) if is_near else job)
        self.job = job
        return job.finished(result)

    def is_alike(self, job: Job) -> bool:
        """Whether it says the same of the charge and the spin as the job before did."""
        return _statement(self.job) == _statement(job)

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """A stretch of the path, which the job's journal spares if it has been gone before."""
        self.last = self.job.journal.once(name, compute, self.job.ranks)
        return self.last

    def solve(self, job: Job) -> Result:
        """A job with the start that it has."""
        self.last = solve(job)[0]
        self._points = with_point(self._points, self.last)
        return self.last

    def _following(self, job: Job) -> Job:
        assert self.last
        return job.changed(
            start=predicted(self._points, self.last, job.mol), **chosen_in(self.last)
        )


def chosen_in(result: Result) -> dict[str, Any]:
    """The settings that a run may have chosen itself."""
    return {name: getattr(result.settings, name) for name in _CHOSEN}


def is_delicate(result: Result) -> bool:
    """Whether another start might have led to another state."""
    return len(result.density_by_spin) == 2 or bool(result.warm_start and result.warm_start.leeway)


def is_small_move(last: Result, mol: Any) -> bool:
    """A state that had to be tested is followed less far than a plain closed shell."""
    limit = _SMALL_MOVE if is_delicate(last) else _LARGE_MOVE
    return same_atoms(last.mol, mol) and largest_move(last, mol) <= limit


def _statement(job: Job) -> tuple[Any, ...]:
    mol, settings = job.mol, job.settings
    crystal = crystal_of(mol)
    of_cell = crystal and (crystal.cell.periodic, crystal.fixed_spin)
    spins = mol.spin, has_free_spin(mol), settings.restricted, settings.broken_symmetry
    return mol.charge, *spins, np.asarray(moments_of(mol)).tolist(), of_cell
