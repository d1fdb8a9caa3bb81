"""Carrying an earlier result's density over to a new geometry and basis."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree

import integrals
from integrals import Basis
from integrals.arrays import Floats, adjoint
from integrals.harmonics import rotation_matrices
from integrals.periodic import KPoints, Supercell
from integrals.periodic.bonds import Bonds
from integrals.periodic.two_centre import matrix_at
from integrals.shg.operators import OVERLAP
from scf.inputs.cell import crystal_of
from scf.model import System
from scf.solver.solution import Solution

_NEIGHBOURS = 3
_LARGEST_TURN = np.radians(30)
_LARGEST_STRAIN, _LONGEST_MOVE = 0.2, 1.0  # in a crystal; the second in bohr


def largest_move(result: Solution, mol: Any) -> float:
    """That of an atom since the result, in bohr, or infinity if its density would mislead.

    The old functions move with their atoms and turn with the molecule. They cannot follow a bond
    that turns within it, and the orbitals of that bond would then belong to an excited state.
    """
    old, new, crystal = result.mol.atom_coords(), mol.atom_coords(), crystal_of(mol)
    if (result.cell is None) != (crystal is None):
        return math.inf
    if crystal:
        deformation = np.linalg.solve(result.supercell.vectors, crystal.cell.vectors)
        moves = Supercell(crystal.cell.vectors).wrapped(new - old @ deformation)
        is_far = np.linalg.norm(deformation - np.eye(3), 2) > _LARGEST_STRAIN
        is_far |= abs(moves).max() > _LONGEST_MOVE
    else:
        old = old @ _best_turn(old, new).T
        moves = new - old - (new - old).mean(axis=0)
        is_far = _smallest_cosine(old, new) < np.cos(_LARGEST_TURN)
    return math.inf if is_far else float(np.linalg.norm(moves, axis=1).max())


def projected_density(result: Solution, system: System) -> Floats:
    """The old density as an operator over the new basis, SDS."""
    old, basis = Basis.from_pyscf(result.mol), system.basis
    if system.supercell.is_periodic:
        return _in_crystal(result, old, system)
    by_l = rotation_matrices(old.max_l, _best_turn(old.centres, basis.centres)[None])
    turned = sparse.block_diag([by_l[l][0] for atom in old.atoms for l in atom.packed.l], "csr")
    overlap = integrals.overlap(basis, old.moved_to(basis.centres)) @ turned
    return overlap @ result.density_matrix @ overlap.T


def as_density(operator: Floats, system: System) -> Floats:
    """D from SDS."""
    space = System.orbital_space(system)
    return space.over_basis(space.operator(operator)).reshape(operator.shape)


def _in_crystal(result: Solution, old: Basis, system: System) -> Floats:
    """The old functions follow their atoms, also through the boundary, but do not turn.

    In another supercell, each bond takes the block that it had.
    """
    supercell, before, centres = system.supercell, result.supercell, system.basis.centres
    strained = old.centres @ np.linalg.solve(before.vectors, supercell.vectors)
    old = old.moved_to(centres - supercell.cells_of(centres - strained) @ supercell.vectors)
    density, kpoints = result.density_matrix, KPoints(supercell)
    if not (np.mod(supercell.mesh, before.mesh)).any():
        density = before.repeated(density, supercell)
    else:
        bonds = Bonds(supercell, old)
        density = bonds.folded(bonds.blocks(density, before))
    overlap = matrix_at(kpoints, OVERLAP, system.basis, old)
    return kpoints.from_k(overlap @ kpoints.to_k(density) @ adjoint(overlap))


def _best_turn(old: Floats, new: Floats) -> Floats:
    """The rotation or reflection that brings `old` closest to `new`.

    Three short arms that stay in place settle what a flat or linear molecule leaves open.
    """
    old, new = (np.vstack([xyz - xyz.mean(axis=0), 1e-2 * np.eye(3)]) for xyz in (old, new))
    return orthogonal_procrustes(old, new)[0].T


def _smallest_cosine(old: Floats, new: Floats) -> float:
    """Of the angles by which the lines from each atom to its nearest neighbours have turned."""
    if len(new) == 1:
        return 1.0
    neighbours = KDTree(new).query(new, range(2, min(_NEIGHBOURS + 1, len(new)) + 1))[1]
    before, after = (xyz[neighbours] - xyz[:, None] for xyz in (old, new))
    lengths = np.linalg.norm(before, axis=2) * np.linalg.norm(after, axis=2)
    return float((np.sum(before * after, axis=2) / lengths).min())
