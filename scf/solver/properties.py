"""Properties of a state. Density matrices have the shape (spin, n, n)."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.data import nist

import integrals
from integrals.arrays import Floats, Indices
from integrals.basis import sum_by_atom


def dipole(mol: Any, density: Floats) -> Floats:
    """The dipole about the origin, in debye.

    It is summed about the molecule's middle, so that a distant origin costs no digits.
    """
    middle = mol.atom_coords().mean(axis=0)
    electrons = np.tensordot(integrals.multipole(mol, order=1, origin=middle), density.sum(axis=0))
    nuclei = mol.atom_charges() @ (mol.atom_coords() - middle)
    return (nuclei - electrons + mol.charge * middle) * nist.AU2DEBYE


def spin_squared(mol: Any, density: Floats) -> float:
    """<S²> of the Kohn-Sham determinant."""
    if len(density) == 1:
        return 0.0
    up, down = density @ integrals.overlap(mol)
    return float((mol.spin / 2) ** 2 + mol.nelectron / 2 - np.vdot(up, down.T))


def atomic_charges(mol: Any, density: Floats, lowdin: bool) -> Floats:
    """Each nucleus less the electrons in its functions, by Mulliken or by Löwdin."""
    basis = integrals.Basis.from_pyscf(mol)
    total = density.reshape(-1, mol.nao, mol.nao).sum(axis=0)
    overlap = integrals.overlap(basis)
    if lowdin:
        values, vectors = np.linalg.eigh(overlap)
        overlap = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        total = overlap @ total
    return mol.atom_charges() - sum_by_atom(basis, np.sum(total * overlap, axis=1))


def filled(occupations: Floats) -> Indices:
    """Whether each orbital is more than half full, for occupations in PySCF's shapes."""
    return occupations > 1 / occupations.ndim
