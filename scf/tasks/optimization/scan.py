"""A relaxed scan: one constrained optimisation after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.text import quoted
from scf.errors import ConvergenceError, InputError
from scf.result import Result
from scf.tasks.job import Job
from scf.tasks.optimization.constraints import (
    Constraints,
    Coordinate,
    parse_coordinate,
    read_constraints,
)
from scf.tasks.optimization.minima import minimise
from scf.tasks.optimization.steps import Steps

_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Scan:
    """The relaxed points along one coordinate, whose `values` are in `unit`."""

    coordinate: str
    unit: str
    values: Floats
    results: tuple[Result, ...]

    @property
    def energies(self) -> Floats:
        """In hartree."""
        return np.array([result.energy for result in self.results])

    def write_plot(self, path: str | PathLike[str]) -> None:
        """Draw the profile."""
        from scf.exports.plots import write_profile

        write_profile(path, f"{self.coordinate} / {self.unit}", self.values, self.energies)


def scan(
    molecule: Any,
    coordinate: str,
    *,
    constraints: Any = None,
    max_steps: int = 100,
    keep_symmetry: bool = False,
    callback: Callable[[Result], None] | None = None,
    on_point: Callable[[Scan], None] | None = None,
    **options: Any,
) -> Scan:
    """Optimise all else at each value of a coordinate, such as `dihedral 1 2 3 4 FROM TO POINTS`.

    Each point starts from the one before, and has `max_steps`. `on_point` is given the scan so far.
    The rest is as for `optimize`.
    """
    steps = Steps(Job.of(molecule, options), max_steps, callback)
    varied, values = _parse(coordinate, steps.mol.natm)
    fixed = read_constraints(steps.job.source, steps.mol.atom_coords(), constraints)
    stages = [fixed.with_target(varied, value, steps.mol.atom_coords()) for value in values]
    done = Scan(str(varied), varied.unit, values[:0], ())

    def relaxed(held: Constraints) -> Result:
        steps.count = 0
        minimise(steps, held, leaves_saddles=not keep_symmetry)
        return steps.settle()

    for count, held in enumerate(stages, 1):
        try:
            result = replace(
                steps.path.once(f"point-{count}", partial(relaxed, held)), warm_start=None
            )
        except ConvergenceError as error:
            where = f"at {varied} = {values[count - 1]:g} {varied.unit}"
            raise ConvergenceError(f"{where}: {error}", error.result) from None
        done = replace(done, values=values[:count], results=(*done.results, result))
        if on_point:
            on_point(done)
    return steps.job.finished(done)


def _parse(text: str, n_atoms: int) -> tuple[Coordinate, Floats]:
    coordinate, numbers = parse_coordinate(str(text), n_atoms)
    if len(numbers) != 3 or numbers[2] not in range(2, _MOST_POINTS + 1):
        raise InputError(
            f"a scan ends with FROM TO POINTS, and has 2 to {_MOST_POINTS} points: {quoted(text)}"
        )
    return coordinate, np.linspace(numbers[0], numbers[1], int(numbers[2]))
