"""Results in ASE's keys and units: for its calculator, and as the frames of a data set."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, all_properties
from ase.calculators.singlepoint import SinglePointCalculator

from integrals.basis import BOHR_IN_ANGSTROM
from scf.inputs import Geometry
from scf.inputs.isotopes import masses_of
from scf.inputs.provenance import PROVENANCE
from scf.inputs.statements import CHARGE_KEYS, MULTIPLICITY_KEYS
from scf.solver.solution import Solution

_REWRITTEN = {*all_properties, "virial", "failed", "pbc", "properties", "ghost"}
_REWRITTEN |= {"charge", "multiplicity"}
_OF_A_STEP = {"energy_hartree", "optimized", "step", "job", "xc", "exchange", "grid", *PROVENANCE}
_OF_A_STEP |= {
    "omega",
    "smearing",
    "x2c",
    "kpoints",
    "solvent",
    "solvent_model",
    "dielectric_constant",
}
_ENTRY = re.compile(r"""(?:"(?:\\.|[^"\\])*"|(?<==)'[^']*'|\[[^]]*]|{[^}]*}|\s*=\s*|\S)+""")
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


class Computed(Calculator):
    """Hands one of ASE's methods the results that a function gives for the atoms."""

    implemented_properties: ClassVar = ["energy", "free_energy", "forces", "stress"]

    def __init__(self, compute: Callable[[Atoms], dict[str, Any]]) -> None:
        super().__init__()
        self._compute = compute

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """A band aligns its images whenever it is asked, which moves them by rounding."""
        return super().check_state(atoms, 1e-9)

    def calculate(self, atoms: Any = None, *arguments: Any, **options: Any) -> None:
        """ASE's call for a new geometry."""
        super().calculate(atoms)
        self.results = self._compute(atoms)


def labelled_frame(geometry: Geometry | None, result: Solution | None, in_angstrom: bool) -> str:
    """Extended xyz with the input's own keys and columns, but none of its earlier results.

    Without a result it says `failed=T`. A frame that could not be read keeps its place as one dummy
    atom.
    """
    from ase.io.extxyz import write_xyz

    atoms, entries = Atoms("X"), []
    if geometry:
        state = Geometry.of_mole(result.mol) if result else geometry
        atoms = atoms_of(geometry, state)
        if "=" in geometry.comment:
            entries = _own_entries(geometry, state, in_angstrom)
        elif geometry.comment:
            atoms.info["comment"] = geometry.comment
    if result:
        atoms.calc = SinglePointCalculator(atoms, **in_ase_terms(result, atoms))
    else:
        atoms.info["failed"] = True
    write_xyz(text := io.StringIO(), [atoms])
    count, ours, rows = text.getvalue().split("\n", 2)
    return "\n".join([count, " ".join([ours, *entries]), rows])


def _own_entries(geometry: Geometry, state: Geometry, in_angstrom: bool) -> list[str]:
    """Those of the comment that still hold, as they are spelt. A molecule may keep its box."""
    outdated = [*_REWRITTEN, *(_OF_A_STEP if "energy_hartree=" in geometry.comment else ())]
    outdated += ["lattice"] * bool(geometry.cell or not in_angstrom)
    outdated += [CHARGE_KEYS] * (geometry.charge != state.charge)
    outdated += [MULTIPLICITY_KEYS] * (geometry.multiplicity != state.multiplicity)
    is_outdated = re.compile(rf"(?:{'|'.join(outdated)})\s*(?:=|$)", re.I).match
    return [entry for entry in _ENTRY.findall(geometry.comment) if not is_outdated(entry)]


def atoms_of(geometry: Geometry, state: Geometry) -> Atoms:
    """With the columns of a geometry, and the charge, the spin and the ghosts of `state`."""
    atoms = Atoms(geometry.symbols, geometry.coordinates * BOHR_IN_ANGSTROM)
    stated = {"charge": state.charge, "multiplicity": state.multiplicity}
    atoms.info = {key: value for key, value in stated.items() if value is not None}
    if geometry.cell:
        atoms.cell, atoms.pbc = geometry.cell.vectors * BOHR_IN_ANGSTROM, geometry.cell.periodic
    if geometry.moments:
        atoms.set_initial_magnetic_moments(geometry.moments)
    if geometry.masses:
        atoms.set_masses(masses_of(geometry.symbols, geometry.masses, None))
    if state.ghosts:
        atoms.new_array("ghost", np.isin(range(len(atoms)), state.ghosts))
    for name, kind, rows in geometry.columns:
        if name.lower() not in _REWRITTEN:
            with suppress(ValueError):
                values = np.array([list(map(_KINDS.get(kind, str), row)) for row in rows])
                atoms.arrays[name] = values[:, 0] if values.shape[1] == 1 else values
    return atoms
