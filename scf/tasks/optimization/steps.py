"""The calculations along an optimisation, each from the density of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import atomic_number
from scf.errors import ConvergenceError, InputError, import_extra
from scf.inputs import Geometry
from scf.inputs.cell import check_not_crystal
from scf.result import Result
from scf.tasks.job import Job
from scf.tasks.single_point.driver import solve
from scf.tasks.trajectory import Trajectory, chosen_in, is_delicate

_RESIDUAL_PER_FORCE = 0.02  # of the last step; the new forces are then good to about 1%
_LOWER_STATE = 1e-4  # hartree; an open shell's turn on the grid makes less
_LOOSEST = 5e-4
_LAST_ELEMENT = 96  # for which geomeTRIC has a radius


def check_most(most: Any) -> None:
    """Refuse what is no number of steps."""
    if not isinstance(most, Integral) or most < 1:
        raise InputError(f"max_steps must be a whole number from 1 up, not {most!r}")


class Steps:
    """Those of a molecule's job, with forces.

    Attributes:
        largest_force: the largest that is free to act, which the optimiser keeps up to date.
    """

    count, largest_force, _is_fresh = 0, 0.0, False

    def __init__(self, job: Job, most: int, callback: Callable[[Result], None] | None) -> None:
        check_most(most)
        import_extra("geometric", "optimize")
        check_not_crystal(job.mol, "a scan", "optimisers")
        if not job.mol.atom_charges().all():
            raise InputError("ghost atoms cannot be optimised")
        if max(map(atomic_number, job.mol.elements)) > _LAST_ELEMENT:
            raise InputError("geomeTRIC cannot optimise elements beyond curium")
        self.job = job = job.changed(forces=True)
        self.mol, self.settings, self.path = job.mol, job.settings, Trajectory(job)
        self.most, self._callback = int(most), callback

    @property
    def last(self) -> Result:
        """The latest result."""
        assert self.path.last
        return self.path.last

    @property
    def is_alone(self) -> bool:
        """Whether the molecule moves and turns freely, with no charges or field around it."""
        return self.settings.point_charges is None and self.settings.electric_field is None

    def take(self, coordinates: Floats) -> Result:
        """Go to these coordinates. The first are the input's own, with all that it says of spin."""
        has_begun = bool(self.path.last)
        if has_begun and np.allclose(coordinates, self.last.mol.atom_coords(), 0, 1e-10):
            return self.last
        if self.count >= self.most:
            raise ConvergenceError(f"the geometry did not converge in {self.most} steps", self.last)
        if has_begun:
            self.path.at(coordinates, tolerance=self._tolerance())
        else:
            self.path.solve(self.job)
        self.count, self._is_fresh = self.count + 1, not has_begun
        if self._callback:
            self._callback(self.last)
        return self.last

    def end_at(self, result: Result) -> None:
        """Take the settled end of an earlier search as the only step."""
        settings = replace(result.settings, tolerance=self.settings.tolerance)
        self.path.last = replace(result, settings=settings)
        if self._callback:
            self._callback(self.last)

    def settle(self) -> Result:
        """The last result, converged in full if that step was a loose one."""
        if self.last.settings.tolerance != self.settings.tolerance:
            self.path.at(self.last.mol.atom_coords())
        return self.last

    def finds_lower_state(self) -> bool:
        """Whether a start from the atoms ends lower here than the state that was followed.

        If so, that is the last result.
        """
        if "restart" in self.job.stated or self._is_fresh or not is_delicate(self.last):
            return False
        followed = self.settle()
        try:
            job = self.job.at(followed.mol.atom_coords())
            fresh = solve(job.changed(start=None, output=None, **chosen_in(followed)))[0]
        except ConvergenceError:
            return False
        if is_lower := fresh.energy < followed.energy - _LOWER_STATE:
            self.path.last = replace(fresh, settings=followed.settings)
        self._is_fresh = True
        return is_lower

    def gradient_change(self, coordinates: Floats) -> Floats:
        """From the last step to a look aside, which is no step and is not written."""
        aside = Trajectory(self.job, self.last).at(coordinates, output=None)
        return np.asarray(self.last.forces) - np.asarray(aside.forces)

    def geometry(self) -> Geometry:
        """Where the optimisation stands."""
        return Geometry.of_mole(self.last.mol if self.path.last else self.mol)

    def _tolerance(self) -> float | None:
        """Far from the end, a rough SCF will do."""
        if self.settings.tolerance:
            return self.settings.tolerance
        loose = min(_RESIDUAL_PER_FORCE * self.largest_force, _LOOSEST)
        return loose if loose > 2 * self.settings.residual_tolerance else None
