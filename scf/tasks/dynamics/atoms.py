"""The atoms that move: their masses, their constraints and their first velocities."""

from __future__ import annotations

import logging
import re
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixBondLengths

from integrals.arrays import Floats
from scf.errors import InputError
from scf.exports.labels import atoms_of
from scf.inputs import Geometry
from scf.inputs.isotopes import masses_of
from scf.inputs.sources import read_source
from scf.solver.moments import moments_of
from scf.tasks.job import Job
from scf.tasks.optimization.constraints import parse_coordinate, sorted_out
from scf.tasks.optimization.crystals import constraints_of

log = logging.getLogger(__name__)


class MovingAtoms(Atoms):
    """The centre of mass rests unless something holds the atoms, and so has no share of heat."""

    is_free = False

    def get_number_of_degrees_of_freedom(self) -> int:
        """ASE's thermostats and its temperature count these."""
        return int(super().get_number_of_degrees_of_freedom()) - 3 * self.is_free


def moving_atoms(job: Job, constraints: Any, isotopes: Any) -> MovingAtoms:
    """Those of a job, with any momenta that its input has."""
    if not job.mol.atom_charges().all():
        raise InputError("ghost atoms cannot move")
    given, state = read_source(job.source, job.settings.unit).geometry, Geometry.of_mole(job.mol)
    geometry = replace(given, coordinates=state.coordinates, cell=state.cell)
    geometry = replace(
        geometry, moments=tuple(moments_of(job.mol)) * moments_of(job.mol).any().item()
    )
    atoms = MovingAtoms(plain := atoms_of(geometry, given))
    atoms.arrays = plain.arrays
    if isinstance(job.source, Atoms) and job.source.has("momenta"):
        atoms.set_momenta(job.source.get_momenta())
    if atoms.has("momenta") and (
        atoms.arrays["momenta"].shape != (len(atoms), 3)
        or not np.isfinite(atoms.arrays["momenta"].astype(float)).all()
    ):
        raise InputError("the column momenta must hold three numbers for each atom")
    velocities = atoms.get_velocities()
    atoms.set_masses(masses_of(given.symbols, given.masses, isotopes))
    atoms.set_constraint(_constraints(job, atoms, constraints))
    try:
        atoms.set_positions(atoms.positions)  # which brings distances to their values
        atoms.set_velocities(velocities)
    except RuntimeError:
        raise InputError("these distances cannot be held together") from None
    is_alone = job.settings.point_charges is None and job.settings.electric_field is None
    atoms.is_free = is_alone and all(isinstance(one, FixBondLengths) for one in atoms.constraints)
    if atoms.get_number_of_degrees_of_freedom() < 1:
        raise InputError("nothing can move: dynamics needs two atoms, and one that is not frozen")
    return atoms


def set_in_motion(atoms: MovingAtoms, kelvin: float, random: Any, is_asked: bool) -> None:
    """Draw velocities of exactly this temperature, if that `is_asked` or the atoms have none."""
    masses = atoms.get_masses()[:, None]

    def set_momenta(momenta: Floats) -> None:
        atoms.set_momenta(momenta - atoms.is_free * masses / masses.sum() * momenta.sum(axis=0))

    if atoms.get_momenta().any() and not is_asked:
        set_momenta(atoms.get_momenta())
        log.info("The velocities are those of the input. --seed would draw new ones.")
        return
    for name in () if is_asked else filter(re.compile("(?i)vel").match, atoms.arrays):
        raise InputError(
            f"the column {name} has no known unit; give ASE's column momenta, or --seed to draw "
            "new velocities"
        )
    set_momenta(np.sqrt(masses) * random.standard_normal((len(atoms), 3)))
    atoms.set_momenta(atoms.get_momenta() * np.sqrt(kelvin / atoms.get_temperature()))


def _constraints(job: Job, atoms: Atoms, given: Any) -> list[Any]:
    frozen, texts = sorted_out(given, len(atoms))
    atoms.arrays.pop("move_mask", None)  # ASE writes it anew, from the constraints
    held = constraints_of(job.source)
    for one in filter(lambda one: hasattr(one, "index"), held):
        one.index = np.setdiff1d(one.index, frozen).astype(int)  # else they would count twice
    held += [FixAtoms(frozen)] if frozen else []
    already = {int(atom) for one in held for atom in getattr(one, "index", ())}
    lengths: dict[tuple[int, ...], float] = {}
    for text in texts:
        coordinate, numbers = parse_coordinate(text, len(atoms))
        pair = tuple(sorted(coordinate.atoms))
        if coordinate.kind != "distance" or len(numbers) > 1:
            raise InputError(
                f"dynamics cannot hold {text.strip()!r}; it holds distances, each at one value"
            )
        if {*pair} & already or pair in lengths:
            raise InputError(f"{coordinate} is held twice, or has a frozen atom")
        lengths[pair] = atoms.get_distance(*pair, mic=True)
        if numbers:
            lengths[pair] = coordinate.checked(numbers[0]) / coordinate.scale
    bonds = [FixBondLengths([*lengths], bondlengths=[*lengths.values()])] if lengths else []
    return [*held, *bonds]
