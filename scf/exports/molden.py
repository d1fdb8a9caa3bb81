"""Molden files, by PySCF's writer."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.tools import molden

from integrals import Basis
from integrals.machinery.atomic_write import write_atomically
from scf.errors import InputError
from scf.exports.paths import check_replaceable, head_of
from scf.solver.solution import Solution

_HEADER = b"[Molden Format]"


def check_molden(mol: Any, path: str | PathLike[str]) -> None:
    """Raise `InputError` if the orbitals of `mol` cannot be written to `path`."""
    if Basis.from_pyscf(mol).max_l > 4:
        raise InputError("the Molden format ends at g functions, and this basis goes higher")
    check_replaceable(path, _is_molden_file, ", which is not a Molden file")


def _is_molden_file(path: Path) -> bool:
    return head_of(path, len(_HEADER)) == _HEADER


def write_molden(result: Solution, path: str | PathLike[str]) -> None:
    """Write the orbitals of both spins atomically."""
    check_molden(result.mol, path)
    text = io.StringIO()
    molden.header(result.mol, text)
    energies, occupations = np.atleast_2d(result.mo_energy, result.mo_occ)
    vectors = result.mo_coeff.reshape(len(energies), result.mol.nao, -1)
    for spin, own, levels, filling in zip(
        ("Alpha", "Beta"), vectors, energies, occupations, strict=False
    ):
        molden.orbital_coeff(result.mol, text, own, spin=spin, ene=levels, occ=filling)
    write_atomically(path, text.getvalue())
