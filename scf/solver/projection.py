"""Carrying an earlier result's density over to a new geometry and basis."""

from __future__ import annotations

import logging

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree

import integrals
from integrals import Basis
from integrals.arrays import Floats, adjoint
from integrals.harmonics import rotation_matrices
from integrals.periodic import KPoints
from integrals.periodic.two_centre import matrix_at
from integrals.shg.operators import OVERLAP
from scf.model import System
from scf.solver.solution import Solution

log = logging.getLogger(__name__)

_NEIGHBOURS = 3
_LARGEST_TURN = np.radians(30)
_LARGEST_STRAIN, _LONGEST_MOVE = 0.2, 1.0  # in a crystal; the second in bohr


def projected_density(result: Solution, system: System) -> Floats | None:
    """The old density as an operator over the new basis, SDS, or None if it would mislead.

    The old functions move with their atoms and turn with the molecule. They cannot follow a bond
    that turns within it, and the orbitals of that bond would then belong to an excited state.
    """
    old, basis = Basis.from_pyscf(result.mol), system.basis
    if result.cell is not None or system.supercell.is_periodic:
        return _in_crystal(result, old, system)
    turn = _best_turn(old.centres, basis.centres)
    if _smallest_cosine(old.centres @ turn.T, basis.centres) < np.cos(_LARGEST_TURN):
        log.info("Bonds have turned too far since the last density; starting from the atoms.")
        return None
    by_l = rotation_matrices(old.max_l, turn[None])
    turned = sparse.block_diag([by_l[l][0] for atom in old.atoms for l in atom.packed.l], "csr")
    overlap = integrals.overlap(basis, old.moved_to(basis.centres)) @ turned
    return overlap @ result.density_matrix @ overlap.T


def _in_crystal(result: Solution, old: Basis, system: System) -> Floats | None:
    """The old functions follow their atoms, also through the boundary, but do not turn."""
    supercell, before, centres = system.supercell, result.supercell, system.basis.centres
    if (before.is_periodic, before.mesh) != (supercell.is_periodic, supercell.mesh):
        log.info("The last density is for another mesh or has no cell; starting from the atoms.")
        return None
    strained = old.centres @ np.linalg.solve(before.vectors, supercell.vectors)
    places = centres - supercell.cells_of(centres - strained) @ supercell.vectors
    strain = np.linalg.norm(np.linalg.solve(before.vectors, supercell.vectors) - np.eye(3), 2)
    if strain > _LARGEST_STRAIN or abs(places - strained).max() > _LONGEST_MOVE:
        log.info(
            "The crystal has changed too much since the last density; starting from the atoms."
        )
        return None
    kpoints = KPoints(supercell)
    overlap = matrix_at(kpoints, OVERLAP, system.basis, old.moved_to(places))
    return kpoints.from_k(overlap @ kpoints.to_k(result.density_matrix) @ adjoint(overlap))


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
