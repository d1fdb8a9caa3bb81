"""Magnetic moments on atoms: a density that has them, and whether a result has kept them."""

from __future__ import annotations

from typing import Any

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from scf.inputs.cell import crystal_of
from scf.solver.properties import populations
from scf.solver.solution import Solution

_CLOSED = 1e-3  # Σ n (2 - n) of an atom whose shells are all full
_CLEAR_MOMENT = 0.05
# The unpaired electrons of the elements that are magnetic in many of their solids.
_HIGH_SPIN = {"V": 3, "Cr": 4, "Mn": 5, "Fe": 4, "Co": 3, "Ni": 2}
_HIGH_SPIN |= {"Ce": 1, "Pr": 2, "Nd": 3, "Pm": 4, "Sm": 5, "Eu": 7, "Gd": 7, "Tb": 6}
_HIGH_SPIN |= {"Dy": 5, "Ho": 4, "Er": 3, "Tm": 2, "Yb": 1, "U": 2, "Np": 3, "Pu": 4, "Am": 6}


def moments_of(mol: Any) -> Floats:
    """Those that the atoms are to start with."""
    crystal = crystal_of(mol)
    return np.array(crystal.moments if crystal and crystal.moments else mol.magmom, dtype=float)


def starting_moments(mol: Any) -> Floats:
    """These or, in a crystal with a free spin that states none, high spins of its elements."""
    stated, crystal = moments_of(mol), crystal_of(mol)
    if stated.any() or not crystal or crystal.fixed_spin:
        return stated
    return np.array([_HIGH_SPIN.get(element, 0.0) for element in mol.elements])


def polarised_atoms(density: Floats, basis: Basis, moments: Floats) -> Floats:
    """The spherical atoms' `density` by spin, with each atom's moment in its open shell."""
    excess = np.zeros_like(density)
    for atom in np.flatnonzero(moments).tolist():
        block, overlap = basis.slices[atom], integrals.overlap(basis.select([atom]))
        shell = _open_shell(density[block, block], overlap, basis.atoms[atom].function_l)
        excess[block, block] = shell * np.clip(moments[atom] / np.vdot(shell, overlap), -1, 1)
    return np.array([density + excess, density - excess]) / 2


def has_moments(result: Solution, moments: Floats) -> bool:
    """Whether the atoms' Mulliken spins point as `moments` do."""
    if result.density_matrix.ndim == 2:
        return False
    spins = populations(result.mol, result.supercell, np.subtract(*result.density_matrix))
    along = (spins * np.sign(moments))[abs(moments) > _CLEAR_MOMENT]
    return bool((along > 0).all() and along.max(initial=0) > _CLEAR_MOMENT)


def _open_shell(density: Floats, overlap: Floats, function_l: Indices) -> Floats:
    """The orbitals weighted by n (2 - n). If all are full, those of the highest l."""
    shell = 2 * density - density @ overlap @ density
    if np.vdot(shell, overlap) > _CLOSED:
        return shell
    highest = function_l == function_l[np.diag(density) > 1e-6].max()
    return density * np.outer(highest, highest)
