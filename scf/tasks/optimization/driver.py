"""Geometry optimisation: geomeTRIC's steps, and going on from a symmetric saddle."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from integrals import Basis
from integrals.arrays import Floats
from integrals.library.elements import element_of
from scf.errors import ConvergenceError, InputError, import_extra
from scf.inputs import Geometry
from scf.inputs.sources import read_source
from scf.inputs.surroundings import with_surroundings
from scf.result import Result
from scf.settings import Settings
from scf.tasks.optimization.constraints import held_coordinates
from scf.tasks.optimization.geometric_driver import descend, model_hessian
from scf.tasks.optimization.saddles import way_down
from scf.tasks.single_point.calculation import molecule_for, run

log = logging.getLogger(__name__)

_REAL_GAIN = 1e-6  # hartree, geomeTRIC's criterion for the energy


def optimize(
    molecule: Any,
    *,
    max_steps: int = 100,
    keep_symmetry: bool = False,
    callback: Callable[[Result], None] | None = None,
    **options: Any,
) -> Result:
    """The result where the forces vanish, by geomeTRIC's default criteria.

    `molecule` and `options` are those of `run`. `callback` is given the result of each step. What
    ASE's `FixAtoms` and `FixCartesian` hold stays in place. A saddle that is held by its symmetry
    is left, unless `keep_symmetry` is set. No frequencies are computed to prove a minimum.

    Raises:
        ConvergenceError: the steps ran out, or an SCF failed. Its `result` is the last step.
    """
    if not isinstance(max_steps, Integral) or max_steps < 1:
        raise InputError(f"max_steps must be a whole number from 1 up, not {max_steps!r}")
    import_extra("geometric", "optimize")
    options["forces"], start = True, options.pop("restart", None)
    settings = Settings.of(options)
    if isinstance(molecule, str | PathLike):
        molecule = read_source(molecule, settings.unit).geometry
    mol = molecule_for(molecule, settings)
    options["point_charges"] = with_surroundings(settings, molecule, mol).point_charges
    if not mol.atom_charges().all():
        raise InputError("ghost atoms cannot be optimised")
    held = held_coordinates(molecule, mol.natm)
    steps = _Steps(molecule, options, start, max_steps, callback)
    if mol.natm == 1 or held.all():
        return steps.take(mol.atom_coords())
    descend(geometry_of(mol), held, steps.take, max_steps)
    if not keep_symmetry:
        _leave_saddles(steps, held)
    return steps.last


class _Steps:
    """The calculations along the way, each from the density of the one before."""

    last: Result

    def __init__(
        self,
        molecule: Any,
        options: dict[str, Any],
        start: Any,
        most: int,
        callback: Callable[[Result], None] | None,
    ) -> None:
        self._molecule, self._options, self._start = molecule, options, start
        self.most, self._count, self._callback = most, 0, callback

    def take(self, coordinates: Floats) -> Result:
        """Go to these coordinates. The first are the input's own, with all that it says of spin."""
        if self._count >= self.most:
            raise ConvergenceError(f"the geometry did not converge in {self.most} steps", self.last)
        if self._count:
            self.last = self._moved(coordinates)
        else:
            self.last = run(self._molecule, restart=self._start, **self._options)
        self._count += 1
        if self._callback:
            self._callback(self.last)
        return self.last

    def gradient_at(self, coordinates: Floats) -> Floats:
        """A look aside, which is no step and is not written."""
        return -np.asarray(self._moved(coordinates, output=None).forces)

    def _moved(self, coordinates: Floats, **changes: Any) -> Result:
        # The Mole holds these now, and they must not be applied twice.
        options = {key: own for key, own in self._options.items() if key not in ("unit", "ghosts")}
        options["broken_symmetry"] = self.last.settings.broken_symmetry
        moved = self.last.mol.set_geom_(coordinates, unit="bohr", inplace=False)
        return run(moved, restart=self.last, **options | changes)


def _leave_saddles(steps: _Steps, held: NDArray[np.bool_]) -> None:
    """Optimise again from beside each symmetric saddle, for as long as that leads lower."""
    while (pushed := _off_saddle(steps, held)) is not None:
        log.info("This symmetric geometry is a saddle point. Going on downhill.")
        saddle = steps.last
        descend(pushed, held, steps.take, steps.most)
        if steps.last.energy > saddle.energy - _REAL_GAIN:
            log.warning("No lower geometry was found beside the saddle point.")
            if steps.last.energy > saddle.energy + _REAL_GAIN:
                steps.take(saddle.mol.atom_coords())
            return


def _off_saddle(steps: _Steps, held: NDArray[np.bool_]) -> Geometry | None:
    here = geometry_of(steps.last.mol)
    kinds = np.unique(_kinds_of(steps.last.mol), return_inverse=True)[1]
    try:
        pushed = way_down(
            kinds, here.coordinates, held, steps.gradient_at, lambda: model_hessian(here)
        )
    except ConvergenceError as error:
        log.warning("This geometry could not be tested for a saddle point: %s.", error)
        return None
    return None if pushed is None else replace(here, coordinates=pushed)


def _kinds_of(mol: Any) -> list[str]:
    """Atoms are alike if their elements and their functions are."""
    functions = Basis.from_pyscf(mol).atoms
    return [
        f"{element_of(own)} {atom.digest!r}"
        for own, atom in zip(mol.elements, functions, strict=True)
    ]


def geometry_of(mol: Any) -> Geometry:
    """The atoms of a `Mole`."""
    return Geometry(
        symbols=tuple(map(element_of, mol.elements)),
        coordinates=mol.atom_coords(),
        comment="",
        charge=mol.charge,
        multiplicity=abs(mol.spin) + 1,
        ghosts=tuple(np.flatnonzero(mol.atom_charges() == 0).tolist()),
    )
