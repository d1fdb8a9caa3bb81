"""A guess for the saddle between two minima: the top of ASE's nudged elastic band.

The band starts from interpolated distances, Smidstrup et al., J. Chem. Phys. 140, 214106 (2014),
and its highest image climbs, Henkelman, Uberuaga and Jónsson, J. Chem. Phys. 113, 9901 (2000).
"""

from __future__ import annotations

import logging
from typing import Any, ClassVar

import numpy as np
from ase import Atoms, units
from ase.build import minimize_rotation_and_translation
from ase.calculators.calculator import Calculator
from ase.constraints import FixCartesian
from ase.mep import NEB
from ase.mep.neb import idpp_interpolate
from ase.optimize import FIRE

from integrals.arrays import Floats
from integrals.library.elements import element_of
from scf.errors import InputError
from scf.inputs.sources import read_source
from scf.result import Result
from scf.tasks.single_point.calculation import run_nearby
from scf.tasks.single_point.chaining import loaded

log = logging.getLogger(__name__)

_IMAGES = 7  # between the ends
_SHAKE = 0.05  # Å: a straight line may lead through an atom, or keep a symmetry that must break
_STAGES = (False, 1.5, 15), (True, 0.4, 40)  # whether it climbs, the force in eV/Å, the most steps
_ROUGH = {"forces": True, "tolerance": 1e-3}


def other_end(towards: Any, mol: Any, frozen: Floats, unit: str) -> Floats:
    """The checked coordinates of the second minimum."""
    source = loaded(towards)
    geometry = read_source(source.mol if isinstance(source, Result) else source, unit).geometry
    if geometry.cell or geometry.symbols != tuple(map(element_of, mol.elements)):
        raise InputError("--towards needs a molecule with the same atoms in the same order")
    here, there = mol.atom_coords(), geometry.coordinates
    if abs(here - there)[frozen].max(initial=0) > 0.02:
        raise InputError("the frozen atoms must be at the same places in both minima")
    ends = [Atoms(geometry.symbols, places) for places in (here, there)]
    if not frozen.any():
        minimize_rotation_and_translation(*ends)
    if abs(ends[1].positions - here).max() < 0.1:
        raise InputError("--towards has the same geometry as the start")
    return np.where(frozen, here, ends[1].positions)


def top_of_band(start: Result, end: Floats, frozen: Floats) -> Floats:
    """The coordinates of the highest image. The band converges only as far as a guess needs."""
    first, shaking = start.mol.atom_coords(), np.random.default_rng(0).normal(size=end.shape)
    images = []
    for share in np.linspace(0, 1, _IMAGES + 2):
        places = units.Bohr * (first + share * (end - first))
        places += _SHAKE * np.sin(np.pi * share) * shaking * ~frozen
        held = [FixCartesian(int(i), frozen[i]) for i in np.flatnonzero(frozen.any(axis=1))]
        images.append(Atoms(list(map(element_of, start.mol.elements)), places, constraint=held))
    band = NEB(images, 1.0, method="improvedtangent", remove_rotation_and_translation=not held)
    idpp_interpolate(band, traj=None, log=None, fmax=0.02, steps=500, optimizer=FIRE)
    for image in images:
        image.calc = _Forces(start)
    for band.climb, force, most in _STAGES:
        FIRE(band, logfile=None, dt=0.15).run(force, most)
        energies = [image.get_potential_energy() for image in images]
        height = (max(energies[1:-1]) - energies[0]) / (units.kcal / units.mol)
        log.info("The band between the minima rises by %.1f kcal/mol.", height)
    return images[1 + int(np.argmax(energies[1:-1]))].positions / units.Bohr


class _Forces(Calculator):
    """Those of one image, each time from its last density."""

    implemented_properties: ClassVar = ["energy", "forces"]

    def __init__(self, start: Result) -> None:
        super().__init__()
        self._last = start

    def calculate(self, atoms: Any = None, *arguments: Any, **options: Any) -> None:
        super().calculate(atoms)
        grid = min(self._last.settings.grid, 2)
        self._last = run_nearby(self._last, atoms.positions / units.Bohr, grid=grid, **_ROUGH)
        forces = np.asarray(self._last.forces) * units.Hartree / units.Bohr
        self.results = {"energy": self._last.energy * units.Hartree, "forces": forces}
