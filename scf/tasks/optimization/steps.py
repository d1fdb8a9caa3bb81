"""The calculations along an optimisation, each from the density of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import atomic_number
from scf.errors import ConvergenceError, InputError, import_extra
from scf.inputs import Geometry
from scf.inputs.cell import check_not_crystal, moved
from scf.inputs.sources import read_source
from scf.inputs.surroundings import with_surroundings
from scf.result import Result
from scf.settings import Settings
from scf.tasks.single_point.calculation import molecule_for, run
from scf.tasks.single_point.chaining import chosen_in, is_delicate, taken_up

_RESIDUAL_PER_FORCE = 0.02  # of the last step; the new forces are then good to about 1%
_LOWER_STATE = 1e-4  # hartree; an open shell's turn on the grid makes less
_LOOSEST = 5e-4
_LAST_ELEMENT = 96  # for which geomeTRIC has a radius


def check_most(most: Any) -> None:
    """Refuse what is no number of steps."""
    if not isinstance(most, Integral) or most < 1:
        raise InputError(f"max_steps must be a whole number from 1 up, not {most!r}")


class Steps:
    """Takes the arguments of `optimize`, and checks them.

    Attributes:
        molecule, mol: the input, read if it was a file, and its `Mole`.
        last: the latest result.
        largest_force: the largest that is free to act, which the optimiser keeps up to date.
    """

    molecule: Any
    mol: Any
    settings: Settings
    last: Result
    most: int
    count, largest_force, _has_begun, _is_fresh = 0, 0.0, False, False
    _callback: Callable[[Result], None] | None

    def __init__(
        self,
        molecule: Any,
        options: dict[str, Any],
        most: int,
        callback: Callable[[Result], None] | None,
    ) -> None:
        check_most(most)
        import_extra("geometric", "optimize")
        molecule, options = taken_up(molecule, options | {"forces": True})
        self._options: dict[str, Any] = options
        self._start: Any = options.pop("restart", None)
        settings = Settings.of(options)
        if isinstance(molecule, str | PathLike):
            molecule = read_source(molecule, settings.unit).geometry
        self.molecule, self.mol = molecule, molecule_for(molecule, settings)
        check_not_crystal(self.mol, "a scan", "optimisers")
        if not self.mol.atom_charges().all():
            raise InputError("ghost atoms cannot be optimised")
        if max(map(atomic_number, self.mol.elements)) > _LAST_ELEMENT:
            raise InputError("geomeTRIC cannot optimise elements beyond curium")
        self.settings = with_surroundings(settings, molecule, self.mol)
        options["point_charges"] = self.settings.point_charges
        self.most, self._callback = int(most), callback

    @property
    def is_alone(self) -> bool:
        """Whether the molecule moves and turns freely, with no charges or field around it."""
        return self.settings.point_charges is None and self.settings.electric_field is None

    def take(self, coordinates: Floats) -> Result:
        """Go to these coordinates. The first are the input's own, with all that it says of spin."""
        if self._has_begun and np.allclose(coordinates, self.last.mol.atom_coords(), 0, 1e-10):
            return self.last
        if self.count >= self.most:
            raise ConvergenceError(f"the geometry did not converge in {self.most} steps", self.last)
        if self._has_begun:
            self.last = self._moved(coordinates, tolerance=self._tolerance())
        else:
            self.last = run(self.molecule, restart=self._start, **self._options)
        self.count, self._is_fresh, self._has_begun = self.count + 1, not self._has_begun, True
        if self._callback:
            self._callback(self.last)
        return self.last

    def settle(self) -> Result:
        """The last result, converged in full if that step was a loose one."""
        if self.last.settings.tolerance != self.settings.tolerance:
            self.last = self._moved(self.last.mol.atom_coords())
        return self.last

    def finds_lower_state(self) -> bool:
        """Whether a start from the atoms ends lower here than the state that was followed.

        If so, that is the last result.
        """
        if self._start is not None or self._is_fresh or not is_delicate(self.last):
            return False
        here, followed = moved(self.mol, self.last.mol.atom_coords()), self.settle()
        try:
            fresh = self._run(here, None, output=None)
        except ConvergenceError:
            return False
        if is_lower := fresh.energy < followed.energy - _LOWER_STATE:
            self.last = replace(
                fresh,
                settings=replace(fresh.settings, output=self.settings.output),
                provenance=followed.provenance,
            )
        self._is_fresh = True
        return is_lower

    def gradient_change(self, coordinates: Floats) -> Floats:
        """From the last step to a look aside, which is no step and is not written."""
        return np.asarray(self.last.forces) - np.asarray(
            self._moved(coordinates, output=None).forces
        )

    def geometry(self) -> Geometry:
        """Where the optimisation stands."""
        return Geometry.of_mole(self.last.mol if self._has_begun else self.mol)

    def _tolerance(self) -> float | None:
        """Far from the end, a rough SCF will do."""
        if self.settings.tolerance:
            return self.settings.tolerance
        loose = min(_RESIDUAL_PER_FORCE * self.largest_force, _LOOSEST)
        return loose if loose > 2 * self.settings.residual_tolerance else None

    def _moved(self, coordinates: Floats, **changes: Any) -> Result:
        return self._run(moved(self.last.mol, coordinates), self.last, **changes)

    def _run(self, mol: Any, start: Result | None, **changes: Any) -> Result:
        # The Mole holds the first three now, and they must not be applied twice.
        in_mole = "unit", "ghosts", "magmoms"
        options = {key: value for key, value in self._options.items() if key not in in_mole}
        return run(mol, restart=start, **options | chosen_in(self.last) | changes)
