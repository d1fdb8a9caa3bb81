"""Calculations along a path of geometries, each of which starts from those before it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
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
from scf.tasks.single_point.driver import solve

_CHOSEN = "kpoints", "smearing", "level_shift", "aux", "exchange", "grid"
_SMALL_MOVE, _LARGE_MOVE = 0.2, 0.6  # bohr
_DEPTH = 4  # the results that help to predict a crystal's density
_FITTED = 0.3  # the share of the step that the fit may miss
_LARGEST_WEIGHT = 8.0
_NEAR = 1.0  # bohr


class Trajectory:
    """What a run has chosen for itself, such as a mesh, stays the same while a state is followed.

    Attributes:
        job: the calculation that `at` repeats elsewhere.
        recent: the latest results. Without any, the next calculation finds its state anew.
    """

    def __init__(self, job: Job, *recent: Result) -> None:
        self.job, self.recent = job, list(recent)

    @staticmethod
    def after(result: Result) -> Trajectory:
        """One that goes on from a result with its method, on this rank alone."""
        return Trajectory(Job.repeating(result), result)

    def at(self, coordinates: Floats, vectors: Floats | None = None, **changes: Any) -> Result:
        """Follow the state to these atoms and cell vectors, in bohr, with changed settings."""
        if not self.recent:
            return self.solve(self.job.at(coordinates, vectors).changed(**changes))
        job = self.job.changed(mol=self.recent[-1].mol).at(coordinates, vectors)
        return self.solve(self._following(job).changed(**changes))

    def then(self, job: Job) -> Result:
        """Any other job. It follows the last state only if that cannot decide its own."""
        is_near = self.recent and self.is_alike(job) and is_small_move(self.recent[-1], job.mol)
        result = self.solve(self._following(job) if is_near else job)
        self.job = job
        return job.finished(result)

    def is_alike(self, job: Job) -> bool:
        """Whether it says the same of the charge and the spin as the job before did."""
        return _statement(self.job) == _statement(job)

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """A stretch of the path, which the job's journal spares if it has been gone before."""
        result = self.job.journal.once(name, compute)
        if not any(result is known for known in self.recent):
            self.recent = [result]
        return result

    def solve(self, job: Job) -> Result:
        """A job with the start that it has."""
        result = solve(job)[0]
        self.recent = [*(self.recent[1 - _DEPTH :] if crystal_of(job.mol) else ()), result]
        return result

    def _following(self, job: Job) -> Job:
        """A molecule's density turns with it, and is not extrapolated."""
        last = self.recent[-1]
        start = _predicted(self.recent, _places(job.mol)) if crystal_of(job.mol) else last
        return job.changed(start=start, **chosen_in(last))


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


def _predicted(earlier: Sequence[Result], places: Floats) -> Result:
    """The last of `earlier`, with the density and warm start to be expected at `places`.

    The new geometry is fitted as a combination of the old ones, and their density matrices are
    combined alike: Arias, Payne and Joannopoulos, Phys. Rev. B 45, 1538 (1992). Where the old steps
    do not lead there, the last result is returned as it is.
    """
    *older, last = earlier
    older = [one for one in older if _is_alike(one, last) and _is_near(_places(one.mol), last)]
    if not older or not _is_near(places, last):
        return last
    step = (places - _places(last.mol)).ravel()
    steps = np.array([(_places(result.mol) - _places(last.mol)).ravel() for result in older])
    weights = np.linalg.lstsq(steps.T, step, rcond=1e-6)[0]
    missed = np.linalg.norm(step - weights @ steps)
    if missed >= _FITTED * np.linalg.norm(step) or abs(weights).max() > _LARGEST_WEIGHT:
        return last
    changes = (result.density_matrix - last.density_matrix for result in older)
    density = last.density_matrix + sum(map(np.multiply, weights, changes))
    assert last.warm_start
    warm = last.warm_start.towards(
        [result.warm_start for result in older if result.warm_start], weights
    )
    return replace(last, density_matrix=density, warm_start=warm)


def _places(mol: Any) -> Floats:
    """The atoms' coordinates, and then any cell vectors."""
    crystal = crystal_of(mol)
    return np.vstack([mol.atom_coords(), *([crystal.cell.vectors] if crystal else [])])


def _is_near(places: Floats, result: Result) -> bool:
    """An atom that has been wrapped into the cell is not, as its images are numbered anew."""
    known = _places(result.mol)
    return places.shape == known.shape and abs(places - known).max() < _NEAR


def _is_alike(one: Result, other: Result) -> bool:
    if not (
        one.warm_start and other.warm_start and one.warm_start.method == other.warm_start.method
    ):
        return False
    return (one.charge, one.multiplicity) == (other.charge, other.multiplicity)
