"""Molden files: orbitals by PySCF's writer, and normal modes."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.tools import molden

from integrals import Basis
from integrals.library.elements import atomic_number, element_of
from integrals.machinery.atomic_write import write_atomically
from scf.analysis.harmonic import Modes
from scf.analysis.transitions import TransitionOrbitals
from scf.errors import InputError
from scf.exports.paths import check_replaceable, head_of
from scf.inputs.cell import crystal_of
from scf.solver.solution import Solution

_HEADER = b"[Molden Format]"
_LEAST_WEIGHT = 1e-4  # of a pair of transition orbitals


def check_molden(mol: Any, path: str | PathLike[str]) -> None:
    """Raise `InputError` if the orbitals of `mol` cannot be written to `path`."""
    if crystal_of(mol):
        raise InputError("the Molden format has no crystals; write cube files instead")
    if Basis.from_pyscf(mol).max_l > 4:
        raise InputError("the Molden format ends at g functions, and this basis goes higher")
    check_modes(path)


def check_modes(path: str | PathLike[str]) -> None:
    """Raise `InputError` if a Molden file cannot be written to `path`."""
    check_replaceable(path, _is_molden_file, ", which is not a Molden file")


def _is_molden_file(path: Path) -> bool:
    return head_of(path, len(_HEADER)) == _HEADER


def write_modes(mol: Any, modes: Modes, path: str | PathLike[str]) -> None:
    """Write the geometry, the frequencies, the displacements and the intensities atomically."""
    check_modes(path)

    def row(vector: Any) -> str:
        return "".join(f"{value:z16.8f}" for value in vector)

    atoms = [(mol.atom_pure_symbol(atom), mol.atom_coord(atom)) for atom in range(mol.natm)]
    lines = [_HEADER.decode(), "[Atoms] AU"]
    for number, (symbol, place) in enumerate(atoms, 1):
        lines.append(f"{symbol:<3}{number:5d}{atomic_number(symbol):4d}{row(place)}")
    lines += ["[FREQ]", *(f"{value:12.3f}" for value in modes.frequencies)]
    lines += ["[FR-COORD]", *(f"{symbol:<3}{row(place)}" for symbol, place in atoms)]
    lines.append("[FR-NORM-COORD]")
    for number, displacement in enumerate(modes.displacements, 1):
        lines += [f"vibration {number}", *map(row, displacement)]
    lines += ["[INT]", *(f"{value:12.4f}" for value in modes.intensities), ""]
    write_atomically(path, "\n".join(lines))


def _with_header(mol: Any) -> io.StringIO:
    """The atoms and their functions. A ghost is its element with a nuclear charge of zero."""
    text, plain = io.StringIO(), mol.copy(deep=False)
    plain.atom_pure_symbol = lambda atom: element_of(mol.atom_symbol(atom))
    molden.header(plain, text, ignore_h=False)
    return text


def write_transition_orbitals(
    mol: Any, spins: list[TransitionOrbitals], path: str | PathLike[str]
) -> None:
    """The holes and then the particles, with the leading pair in the middle, like HOMO and LUMO.

    An orbital's occupation is its weight. Its energy is that too, negative for a hole.
    """
    check_molden(mol, path)
    text = _with_header(mol)
    for spin, (weights, holes, particles) in zip(("Alpha", "Beta"), spins, strict=False):
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)
        orbitals = np.hstack([holes[:, kept[::-1]], particles[:, kept]])
        levels = np.append(-weights[kept[::-1]], weights[kept])
        if len(kept):
            molden.orbital_coeff(mol, text, orbitals, spin=spin, ene=levels, occ=abs(levels))
    write_atomically(path, text.getvalue())


def write_molden(result: Solution, path: str | PathLike[str]) -> None:
    """Write the orbitals of both spins atomically."""
    check_molden(result.mol, path)
    text = _with_header(result.mol)
    energies, occupations = np.atleast_2d(result.mo_energy, result.mo_occ)
    vectors = result.mo_coeff.reshape(len(energies), result.mol.nao, -1)
    for spin, orbitals, levels, filling in zip(
        ("Alpha", "Beta"), vectors, energies, occupations, strict=False
    ):
        molden.orbital_coeff(result.mol, text, orbitals, spin=spin, ene=levels, occ=filling)
    write_atomically(path, text.getvalue())
