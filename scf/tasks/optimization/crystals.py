"""Relaxing a crystal's atoms, and its cell, with ASE's BFGS."""

from __future__ import annotations

import copy
import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms, FixScaled, FixSymmetry
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.periodic import Supercell
from integrals.periodic.meshes import width_of
from scf.errors import ConvergenceError, InputError
from scf.exports.labels import Computed, in_ase_terms
from scf.inputs.cell import kinds_in_crystal
from scf.inputs.held import stated_constraints
from scf.result import Result
from scf.tasks.job import Job
from scf.tasks.optimization.constraints import sorted_out
from scf.tasks.trajectory import Trajectory

log = logging.getLogger(__name__)

LARGEST_FORCE, LARGEST_STRESS = 2e-4, 0.01
"""Where a crystal counts as relaxed, in hartree/bohr and GPa."""

_SYMMETRY = 1e-3  # Å
_SHAKE, _SHAKEN_STRAIN = 0.02, 0.005  # the first in Å
_SHRUNK = 0.92  # of the width that a default mesh was chosen for
_FORCE_UNIT = units.Hartree / BOHR_IN_ANGSTROM


def relax(
    job: Job,
    constraints: Any,
    most: int,
    callback: Callable[[Result], None] | None,
    cell: bool,
    pressure: Any,
    lower_symmetry: bool,
) -> Result:
    """`optimize` for a crystal."""
    frozen, others = sorted_out(constraints, job.mol.natm)
    if others:
        raise InputError("--constrain is not built for crystals; only --freeze is")
    if not isinstance(pressure, Real) or not math.isfinite(pressure):
        raise InputError(f"--external-pressure must be a number, in GPa, not {pressure!r}")
    if pressure and not cell:
        raise InputError("--external-pressure needs --cell")
    if pressure and not all(job.mol.crystal.cell.periodic):
        raise InputError("--external-pressure needs a volume, which a slab or a wire does not have")
    relaxation = Relaxation(job, frozen, lower_symmetry)
    while True:
        result = relaxation.run(most, callback, cell, float(pressure))
        if not relaxation.renews_mesh():
            return result


class Relaxation:
    """The atoms of a job as ASE's, with the constraints of their source and their space group.

    Args:
        frozen: further atoms that stay.
        lower_symmetry: shake the crystal out of its space group instead.
    """

    def __init__(
        self, job: Job, frozen: list[int] | None = None, lower_symmetry: bool = False
    ) -> None:
        self.path, mol = Trajectory(job), job.mol
        self._first_cell: Floats | None = None
        if not mol.atom_charges().all():
            raise InputError("ghost atoms cannot be optimised")
        held = [*constraints_of(job.source), *([FixAtoms(sorted({*frozen}))] if frozen else [])]
        is_fixed = np.zeros(mol.natm, int)
        for constraint in held:
            is_fixed[constraint.index if isinstance(constraint, FixAtoms) else []] = 1
        # ASE tells atoms apart by their numbers alone, so these stand for spin and freezing too.
        kinds = np.unique(2 * kinds_in_crystal(mol) + is_fixed, return_inverse=True)[1]
        self.atoms = atoms = Atoms(
            1 + kinds % 118,
            mol.atom_coords() * BOHR_IN_ANGSTROM,
            cell=mol.crystal.cell.vectors * BOHR_IN_ANGSTROM,
            masses=mol.atom_mass_list(),
            pbc=True,
            constraint=held,
        )
        lattice = mol.crystal.cell.lattice
        self._periodic = np.linalg.pinv(lattice) @ lattice
        self._shakes = lower_symmetry
        if not lower_symmetry and all(isinstance(one, FixAtoms) for one in held):
            atoms.set_constraint()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # spglib's
                atoms.set_constraint([FixSymmetry(atoms, _SYMMETRY), *held])

    @property
    def is_rigid(self) -> bool:
        """Whether symmetry and constraints leave nothing free but the volume."""
        random, atoms = np.random.default_rng(0), self.atoms
        forces, stress = random.normal(size=(len(atoms), 3)), random.normal(size=6)
        for constraint in atoms.constraints:
            constraint.adjust_forces(atoms, forces)
            getattr(constraint, "adjust_stress", lambda *_: None)(atoms, stress)
        return bool(max(abs(forces).max(), abs(stress[3:]).max(), np.ptp(stress[:3])) < 1e-6)

    def here(self, **changes: Any) -> Result:
        """The result of `atoms` as they stand."""
        places = self.atoms.positions / BOHR_IN_ANGSTROM, self.atoms.cell[:] / BOHR_IN_ANGSTROM
        return self._noted(self.path.at(*places, **changes))

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """As `Trajectory.once`. The atoms then stand where the result has them."""
        result = self._noted(self.path.once(name, compute))
        self.atoms.positions = result.mol.atom_coords() * BOHR_IN_ANGSTROM
        self.atoms.cell = result.supercell.vectors * BOHR_IN_ANGSTROM
        return result

    def renews_mesh(self) -> bool:
        """If the cell has shrunk too far for its default mesh, the next one gets a new one."""
        last, job = self.path.last, self.path.job
        assert last
        now, then = (
            width_of(Supercell(cell, last.settings.kpoints), job.mol.crystal.cell.periodic)
            for cell in (last.cell, self._first_cell)
        )
        if job.settings.kpoints or now > _SHRUNK * then:
            return False
        log.info("The cell has shrunk, so it is computed again on a mesh of its own.")
        self.path, self._first_cell = Trajectory(job.changed(start=None)), None
        return True

    def _noted(self, result: Result) -> Result:
        self._first_cell = result.cell if self._first_cell is None else self._first_cell
        return result

    def run(
        self,
        most: int,
        callback: Callable[[Result], None] | None = None,
        cell: bool = False,
        pressure: float | None = 0.0,
    ) -> Result:
        """The relaxed result. The `pressure` is in GPa, and None keeps the volume."""
        atoms, steps = self.atoms, list[Result]()

        def compute(_: Atoms) -> dict[str, Any]:
            if len(steps) == most:
                raise ConvergenceError(f"the geometry did not converge in {most} steps", steps[-1])
            steps.append(self.here(forces=True, stress=cell or self.path.job.settings.stress))
            if callback:
                callback(steps[-1])
            stress = steps[-1].stress  # along the periodic directions alone
            along = None if stress is None else self._periodic @ stress @ self._periodic
            return self.path.job.ranks.agree(in_ase_terms(replace(steps[-1], stress=along), atoms))

        if self._shakes:
            self._shake(cell)
            self._shakes = False
        atoms.calc, moving, scale = Computed(compute), atoms, 2.0
        if cell:
            scale = math.sqrt(atoms.get_volume() / 25)  # BFGS then first takes it for 450 GPa stiff
            moving = FrechetCellFilter(
                atoms,
                exp_cell_factor=scale,
                constant_volume=pressure is None,
                scalar_pressure=(pressure or 0.0) * units.GPa,
            )
        for _ in BFGS(moving, logfile=None, maxstep=0.1 * min(scale, 2.0)).irun(0.0):
            is_relaxed = (
                np.linalg.norm(atoms.get_forces(), axis=1).max() < LARGEST_FORCE * _FORCE_UNIT
            )
            if is_relaxed and (not cell or self._excess_stress(pressure) < LARGEST_STRESS):
                break
        return steps[-1]

    def _excess_stress(self, pressure: float | None) -> float:
        stress = self.atoms.get_stress(voigt=False) / units.GPa
        return abs(
            stress + (-stress.trace() / 3 if pressure is None else pressure) * np.eye(3)
        ).max()

    def _shake(self, cell: bool) -> None:
        atoms, random = self.atoms, np.random.default_rng(0)
        strain = random.normal(0, _SHAKEN_STRAIN * cell, (3, 3))
        strain = self._periodic @ (strain + strain.T) @ self._periodic / 2
        atoms.set_cell(atoms.cell[:] @ (np.eye(3) + strain), scale_atoms=True)
        atoms.set_positions(atoms.positions + random.normal(0, _SHAKE, (len(atoms), 3)))


class _AlongCell(FixScaled):
    """ASE's own can project a force to zero that has a part along a free cell vector."""

    def adjust_forces(self, atoms: Any, forces: Floats) -> None:
        free = atoms.cell[:][~self.mask]
        forces[self.index] = forces[self.index] @ np.linalg.pinv(free) @ free


def constraints_of(source: Any) -> list[Any]:
    """Copies of those that it states, but for its symmetry."""
    return [
        _AlongCell(one.index, one.mask) if isinstance(one, FixScaled) else copy.deepcopy(one)
        for one in stated_constraints(source)
        if not isinstance(one, FixSymmetry)
    ]
