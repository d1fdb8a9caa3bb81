"""The energy that binds fragments, with the counterpoise correction.

Boys and Bernardi, Mol. Phys. 19, 553 (1970). The fragments keep the geometry that they have.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scf.analysis.molecules import molecules_in
from scf.errors import ConvergenceError, InputError
from scf.inputs.assembly import assemble
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import with_spin
from scf.inputs.held import chosen_atoms
from scf.inputs.sources import read_source
from scf.result import Result
from scf.tasks.job import Job, loaded, options_of
from scf.tasks.single_point.driver import solve

log = logging.getLogger(__name__)


class Fragment(NamedTuple):
    """Atoms counted from 0, with their energy in their own basis and in that of the whole."""

    atoms: list[int]
    charge: int
    multiplicity: int
    energy: float = np.nan
    energy_with_ghosts: float = np.nan


@dataclass(frozen=True, eq=False)
class Interaction:
    """The `result` of the whole and its `fragments`. Energies are in hartree."""

    result: Result
    fragments: tuple[Fragment, ...]

    @property
    def interaction_energy(self) -> float:
        """With the counterpoise correction. It is negative if the fragments bind."""
        return self.result.energy - sum(part.energy_with_ghosts for part in self.fragments)

    @property
    def bsse(self) -> float:
        """The basis set superposition error: what the fragments gain by each other's functions."""
        return sum(part.energy - part.energy_with_ghosts for part in self.fragments)

    def summary(self) -> dict[str, Any]:
        """What `lridft interaction --json` prints. Its atoms count from 1."""
        parts = [p._asdict() | {"atoms": [i + 1 for i in p.atoms]} for p in self.fragments]
        found = {"interaction_energy": self.interaction_energy, "bsse": self.bsse}
        return self.result.summary() | found | {"fragments": parts}


def interaction(
    molecule: Any,
    fragments: Sequence[Any] | None = None,
    *,
    fragment_charges: Sequence[int] | None = None,
    fragment_multiplicities: Sequence[int] | None = None,
    callback: Callable[[str, Result], None] | None = None,
    comm: Any = None,
    **options: Any,
) -> Interaction:
    """The counterpoise-corrected interaction energy of the fragments of a molecule or a complex.

    Args:
        molecule, comm, options: those of `run`.
        fragments: each as text such as `1-3`, which counts from 1, or as indices from 0. Atoms
            that are left over form one more. By default they follow from the bonds.
        fragment_charges: one for each, needed if the whole has a charge.
        fragment_multiplicities: by default those of their lowest states. Unless the whole states
            its own multiplicity, the spins that are given here are parallel in it.
        callback: is given a name and the result of each calculation.

    Raises:
        InputError, ConvergenceError: as for `run`.
    """
    source = loaded(molecule)
    stated = read_source(getattr(source, "mol", source), options.get("unit", "angstrom")).geometry
    if fragment_charges is not None and (options.get("charge"), stated.charge) == (None, None):
        options["charge"] = sum(fragment_charges)
    is_open = (options.get("multiplicity"), stated.multiplicity) == (None, None)
    if fragment_multiplicities and is_open:
        options["multiplicity"] = 1 + sum(m - 1 for m in fragment_multiplicities)
    job = Job.of(source, options, comm)
    mol = job.mol
    if crystal_of(mol) or not mol.atom_charges().all():
        raise InputError("interaction takes a molecule without ghosts, and no crystal")
    groups = _by_bonds(mol) if not fragments else _as_given(fragments, mol.natm)
    parts = _with_states(mol, groups, fragment_charges, fragment_multiplicities)

    def calculated(name: str, part: Job) -> Result:
        try:
            result = job.journal.once(name.replace(" ", "-"), lambda: solve(part)[0], job.ranks)
        except ConvergenceError as error:
            raise ConvergenceError(f"{name}: {error}", error.result) from None
        if callback:
            callback(name, result)
        return result

    whole = calculated("the whole", job)
    shared = options_of(job.on_this_machine(whole)) | {"forces": False, "broken_symmetry": False}
    for number, part in enumerate(parts):
        name, mol = f"fragment {number + 1}", _mole(whole.mol, part, with_ghosts=False)
        alone = calculated(
            name, Job.of(with_spin(mol, mol.spin, not fragment_multiplicities), shared, comm)
        )
        part = part._replace(multiplicity=alone.multiplicity, energy=alone.energy)
        ghosted = calculated(
            f"{name} with ghosts", Job.of(_mole(whole.mol, part, True), shared, comm)
        )
        parts[number] = part._replace(energy_with_ghosts=ghosted.energy)
    _check_coupling(whole.mol, [part.multiplicity for part in parts])
    return job.finished(Interaction(whole, tuple(parts)))


def _by_bonds(mol: Any) -> list[list[int]]:
    (labels,) = molecules_in(mol)
    count = labels.max() + 1
    if count == 1:
        raise InputError("all atoms are bonded to each other; name the parts with --fragments")
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def _as_given(fragments: Sequence[Any], n_atoms: int) -> list[list[int]]:
    listed = [fragments] if isinstance(fragments, str) else fragments
    groups = [chosen_atoms(fragment, n_atoms, "--fragments") for fragment in listed]
    counts = np.bincount(np.concatenate(groups).astype(int), minlength=n_atoms)
    if counts.max() > 1:
        raise InputError(f"atom {counts.argmax() + 1} is in two fragments")
    if not counts.all():
        log.info("The atoms that no fragment names form one more.")
        groups.append(np.flatnonzero(counts == 0).tolist())
    if len(groups) < 2 or not all(groups):
        raise InputError("an interaction needs at least two fragments, each with an atom")
    return groups


def _with_states(mol: Any, groups: list[list[int]], charges: Any, spins: Any) -> list[Fragment]:
    if charges is None and mol.charge:
        raise InputError(f"the whole has the charge {mol.charge}; share it by --fragment-charges")
    for name, given in (("charges", charges), ("multiplicities", spins)):
        if given is not None and (len(given) != len(groups) or any(x % 1 for x in given)):
            raise InputError(f"--fragment-{name} needs {len(groups)} whole numbers, one for each")
    charges = [0] * len(groups) if charges is None else list(map(int, charges))
    if sum(charges) != mol.charge:
        raise InputError(f"the fragments' charges add up to {sum(charges)}, not {mol.charge}")
    electrons = [int(mol.atom_charges()[g].sum()) - q for g, q in zip(groups, charges, strict=True)]
    is_stated = spins is not None
    spins = [1 + count % 2 for count in electrons] if spins is None else list(map(int, spins))
    for number, (count, multiplicity) in enumerate(zip(electrons, spins, strict=True), 1):
        if not 1 <= multiplicity <= count + 1 or (count + multiplicity) % 2 == 0:
            raise InputError(
                f"fragment {number} has {count} electrons, and so not multiplicity {multiplicity}"
            )
    if is_stated:
        _check_coupling(mol, spins)
    return [Fragment(*state) for state in zip(groups, charges, spins, strict=True)]


def _check_coupling(mol: Any, spins: list[int]) -> None:
    unpaired = np.array(spins) - 1
    if not 2 * unpaired.max() - unpaired.sum() <= mol.spin <= unpaired.sum():
        raise InputError(
            f"fragments of multiplicities {', '.join(map(str, spins))} cannot make "
            f"{mol.spin + 1}; give --fragment-multiplicities or --multiplicity"
        )


def _mole(whole: Any, part: Fragment, with_ghosts: bool) -> Any:
    """A fragment with the functions and the core potentials that it has in the whole."""
    atoms, basis, real = [], {}, {whole.atom_symbol(atom) for atom in part.atoms}
    for atom in range(whole.natm) if with_ghosts else part.atoms:
        name = whole.atom_symbol(atom)
        label = name if atom in part.atoms else f"GHOST-{name}"
        atoms.append((label, whole.atom_coord(atom).tolist()))
        basis[label] = whole._basis[name]
    ecp, pseudo = ({k: v for k, v in t.items() if k in real} for t in (whole._ecp, whole._pseudo))
    spin = part.multiplicity - 1
    return assemble(atoms, basis=basis, ecp=ecp, pseudo=pseudo, charge=part.charge, spin=spin)
