"""Results in ASE's keys and units: for its calculator, and as the frames of a data set."""

from __future__ import annotations

import io
from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import all_properties
from ase.calculators.singlepoint import SinglePointCalculator

from integrals.basis import BOHR_IN_ANGSTROM
from scf.inputs import Geometry
from scf.inputs.isotopes import masses_of
from scf.solver.solution import Solution

_OLD_LABELS = {*all_properties, "virial", "failed", "lattice", "pbc", "properties"}
_KINDS: dict[str, Any] = {"r": float, "i": int, "l": lambda word: word[0] in "Tt"}


def in_ase_terms(result: Solution, atoms: Atoms) -> dict[str, Any]:
    """The results that a calculator holds for these atoms."""
    results: dict[str, Any] = {
        "energy": result.zero_width_energy * units.Hartree,
        "free_energy": result.energy * units.Hartree,
        "magmom": result.magnetic_moment,
    }
    if result.cell is None:
        results["dipole"] = result.dipole * units.Debye
    if result.stress is not None and atoms.cell.rank == 3:
        virial = result.stress * result.supercell.lattice.volume  # our vacuum may be wider
        results["stress"] = (virial * units.Hartree / atoms.get_volume()).flat[[0, 4, 8, 5, 2, 1]]
    if result.forces is not None:
        results["forces"] = result.forces * (units.Hartree / units.Bohr)
    return results


def labelled_frame(geometry: Geometry | None, result: Solution | None, scale: float = 1.0) -> str:
    """Extended xyz with the input's own keys and columns, but none of its earlier results.

    Without a result it says `failed=T`. A frame that could not be read keeps its place as one dummy
    atom. `scale` turns the lengths of the input's comment into ångström.
    """
    from ase.io.extxyz import write_xyz

    atoms = _atoms(geometry, scale) if geometry else Atoms("X")
    if result:
        state = Geometry.of_mole(result.mol)
        stated = {"charge": state.charge, "multiplicity": state.multiplicity}
        atoms.info |= {key: value for key, value in stated.items() if value is not None}
        atoms.calc = SinglePointCalculator(atoms, **in_ase_terms(result, atoms))
    else:
        atoms.info["failed"] = True
    write_xyz(text := io.StringIO(), [atoms])
    return text.getvalue()


def _atoms(geometry: Geometry, scale: float) -> Atoms:
    from ase.io.extxyz import key_val_str_to_dict

    atoms = Atoms(geometry.symbols, geometry.coordinates * BOHR_IN_ANGSTROM)
    info = {"comment": geometry.comment} if geometry.comment else {}
    with suppress(ValueError, IndexError):  # ASE could not have read these keys either
        info = key_val_str_to_dict(geometry.comment) if "=" in geometry.comment else info
    atoms.info = {key: value for key, value in info.items() if key.lower() not in _OLD_LABELS}
    if geometry.cell:
        atoms.cell, atoms.pbc = geometry.cell.vectors * BOHR_IN_ANGSTROM, geometry.cell.periodic
    elif "Lattice" in info:
        atoms.cell = scale * np.transpose(info["Lattice"])
    if geometry.moments:
        atoms.set_initial_magnetic_moments(geometry.moments)
    if geometry.masses:
        atoms.set_masses(masses_of(geometry.symbols, geometry.masses, None))
    if geometry.ghosts:
        atoms.new_array("ghost", np.isin(range(len(atoms)), geometry.ghosts))
    for name, kind, rows in geometry.columns:
        if name.lower() not in _OLD_LABELS:
            with suppress(ValueError):
                values = np.array([list(map(_KINDS.get(kind, str), row)) for row in rows])
                atoms.arrays[name] = values[:, 0] if values.shape[1] == 1 else values
    return atoms
