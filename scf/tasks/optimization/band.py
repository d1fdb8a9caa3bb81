"""A guess for the saddle between two minima: the top of ASE's nudged elastic band.

The band starts from interpolated inverse distances. Its highest image climbs, as in Henkelman,
Uberuaga and Jónsson, J. Chem. Phys. 113, 9901 (2000).
"""

from __future__ import annotations

import itertools
import logging
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.build import minimize_rotation_and_translation
from ase.constraints import FixCartesian
from ase.mep import NEB
from ase.optimize import FIRE
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from integrals.arrays import Floats
from integrals.library.elements import element_of
from scf.errors import InputError
from scf.exports.labels import Computed, in_ase_terms
from scf.inputs.sources import read_source
from scf.result import Result
from scf.tasks.job import loaded
from scf.tasks.journal import Journal
from scf.tasks.trajectory import Trajectory

log = logging.getLogger(__name__)

_IMAGES = 7  # between the ends
_TETHER = 1e-4  # bohr⁻⁴: holds an image where its distances leave it free
_SHAKE = 0.1  # bohr: a straight line may lead through an atom, or keep a symmetry that must break
_STAGES = (False, 1.5, 15), (True, 0.7, 20)  # whether it climbs, the force in eV/Å, the most steps
_SAME_PLACE = 1e-4  # Å
_ROUGH = 1e-3  # the SCF's tolerance


def other_end(towards: Any, mol: Any, frozen: Floats, unit: str) -> Floats:
    """The checked coordinates of the second minimum."""
    source = loaded(towards)
    geometry = read_source(source.mol if isinstance(source, Result) else source, unit).geometry
    if geometry.cell or geometry.symbols != tuple(map(element_of, mol.elements)):
        raise InputError("--towards needs a molecule with the same atoms in the same order")
    here, there = mol.atom_coords(), geometry.coordinates
    if abs(here - there)[frozen].max(initial=0) > 0.02:
        raise InputError("the frozen atoms must be at the same places in both minima")
    if abs((there := _aligned(there, here, frozen)) - here).max() < 0.1:
        raise InputError("--towards has the same geometry as the start")
    return there


def top_of_band(start: Result, end: Floats, frozen: Floats, journal: Journal) -> Floats:
    """The coordinates of the highest image. The band converges only as far as a guess needs.

    A repeated search gets the forces of the `journal`, and so takes the same steps at no cost.
    """
    calls, grid = itertools.count(), min(start.settings.grid, 2)

    def rough(path: Trajectory, atoms: Atoms) -> tuple[Any, ...]:
        result = path.at(atoms.positions / units.Bohr, grid=grid, forces=True, tolerance=_ROUGH)
        forces = in_ase_terms(result, atoms)["forces"]
        return atoms.positions.tolist(), result.energy * units.Hartree, forces.tolist()

    def results(path: Trajectory, atoms: Atoms) -> dict[str, Any]:
        record = journal.record(number := next(calls))
        if not (record and np.allclose(record[0], atoms.positions, 0, _SAME_PLACE)):
            journal.append(number, record := rough(path, atoms))
        _, energy, forces = record
        return {"energy": energy, "forces": np.array(forces)}

    held = [FixCartesian(int(atom), frozen[atom]) for atom in np.flatnonzero(frozen.any(axis=1))]
    images = [
        Atoms(list(map(element_of, start.mol.elements)), units.Bohr * places, constraint=held)
        for places in _interpolated(start.mol.atom_coords(), end, frozen)
    ]
    band = NEB(images, 1.0, method="improvedtangent", remove_rotation_and_translation=not held)
    for image in images:
        image.calc = Computed(partial(results, Trajectory.after(start)))
    for band.climb, force, most in _STAGES:
        FIRE(band, logfile=None, dt=0.15).run(force, most)
        energies = [image.get_potential_energy() for image in images]
        height = (max(energies[1:-1]) - energies[0]) / (units.kcal / units.mol)
        log.info("The band between the minima rises by %.1f kcal/mol.", height)
    return images[1 + int(np.argmax(energies[1:-1]))].positions / units.Bohr


def _interpolated(first: Floats, last: Floats, frozen: Floats) -> list[Floats]:
    """Each image starts from the one before, so that all go the same way round."""
    images, random = [first], np.random.default_rng(0)
    for left in range(_IMAGES + 1, 1, -1):
        target = 1 / pdist(last) + (left - 1) / (_IMAGES + 1) * (1 / pdist(first) - 1 / pdist(last))
        guess = images[-1] + (_aligned(last, images[-1], frozen) - images[-1]) / left
        shaken = guess + _SHAKE * random.normal(size=guess.shape) * ~frozen
        arguments = target, guess, frozen
        found = minimize(_misfit, shaken.ravel(), arguments, "L-BFGS-B", jac=True, tol=1e-10).x
        images.append(found.reshape(-1, 3))
    return [*images, _aligned(last, images[-1], frozen)]


def _misfit(flat: Floats, target: Floats, guess: Floats, frozen: Floats) -> tuple[float, Floats]:
    """The squared error of the inverse distances, and its gradient."""
    places = flat.reshape(-1, 3)
    errors, moved = (inverse := 1 / pdist(places)) - target, places - guess
    pulls = squareform(errors * inverse**3)
    slopes = pulls @ places - pulls.sum(axis=1)[:, None] * places + _TETHER * moved
    return errors @ errors + _TETHER * np.vdot(moved, moved), (2 * slopes * ~frozen).ravel()


def _aligned(places: Floats, target: Floats, frozen: Floats) -> Floats:
    """Moved and turned onto `target`, unless frozen atoms fix the frame."""
    if frozen.any():
        return np.where(frozen, target, places)
    fixed, moving = Atoms(positions=target), Atoms(positions=places)
    minimize_rotation_and_translation(fixed, moving)
    return moving.positions
