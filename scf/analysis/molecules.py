"""Which atoms are bonded into molecules."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.data.radii import COVALENT
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from integrals.arrays import Indices
from integrals.library.elements import atomic_number
from integrals.periodic import MOLECULE, Supercell

_BONDED = 1.25  # times the sum of the covalent radii


def bonds_of(mol: Any, supercell: Supercell = MOLECULE) -> tuple[Indices, ...]:
    """The first atom of each bond, the second, and the cell of the second."""
    radii = COVALENT.take([atomic_number(label) for label in mol.elements], mode="clip")
    centres, atoms = mol.atom_coords(), np.arange(mol.natm)
    pairs = supercell.pairs(centres, atoms, atoms, 2 * _BONDED * radii.max())
    lengths = np.linalg.norm(supercell.bonds(centres, pairs), axis=1)
    is_bond = lengths < _BONDED * (radii[pairs.first] + radii[pairs.second])
    return tuple(part[is_bond] for part in pairs)


def molecules_in(mol: Any, supercell: Supercell = MOLECULE) -> Indices:
    """For each cell of the supercell and each atom, the number of its molecule."""
    first, second, cells = bonds_of(mol, supercell)
    places = np.arange(supercell.size * mol.natm).reshape(-1, mol.natm)
    across = supercell.classes((supercell.cells[:, None] + cells).reshape(-1, 3))
    ends = places[:, first].ravel(), places[across, np.tile(second, supercell.size)]
    bonds = sparse.coo_array((np.ones(len(across)), ends), (places.size,) * 2)
    return connected_components(bonds, directed=False)[1].reshape(places.shape)


def is_molecular(mol: Any) -> bool:
    """Whether no chain of bonds runs through a crystal."""
    counts = [
        molecules_in(mol, Supercell(mol.crystal.cell.vectors, [n] * 3)).max() + 1 for n in (1, 2)
    ]
    return bool(counts[1] == 8 * counts[0])
