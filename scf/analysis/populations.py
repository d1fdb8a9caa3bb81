"""Atomic charges and bond orders of a molecule. Density matrices have the shape (spin, n, n)."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.data.radii import VDW
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

import integrals
from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM, sum_by_atom
from integrals.library.elements import atomic_number, element_of
from scf.resources import in_parallel
from scf.terms.grid import Block, MolecularGrid
from scf.terms.hartree.atoms import spherical_atoms

# Singh and Kollman, J. Comput. Chem. 5, 129 (1984), in Å. Other elements have Bondi's radii.
_RADII = {"H": 1.2, "C": 1.5, "N": 1.5, "O": 1.4, "F": 1.35, "P": 1.8, "S": 1.75, "Cl": 1.7}
_LAYERS = 1.4, 1.6, 1.8, 2.0
_POINTS_PER_AREA = 1.0  # per bohr²
_FLAT = 0.3  # bohr: charges that spread less along an axis cannot make a dipole there


def bond_orders(mol: Any, density: Floats) -> Floats:
    """Mayer's, Chem. Phys. Lett. 97, 270 (1983), as a matrix with a zero diagonal."""
    basis, products = integrals.Basis.from_pyscf(mol), density @ integrals.overlap(mol)
    shared = len(density) * np.sum(products * products.mT, axis=0)
    orders = sum_by_atom(basis, sum_by_atom(basis, shared).T)
    return orders - np.diag(orders.diagonal())


def hirshfeld_charges(mol: Any, density: Floats, x2c: bool) -> Floats:
    """Each atom takes of ρ - ρ0 the share that its spherical atom has of their sum ρ0.

    Hirshfeld, Theor. Chim. Acta 44, 129 (1977). The atoms are those of the first guess.
    """
    basis = integrals.Basis.from_pyscf(mol)
    grid, atoms = MolecularGrid(mol, basis, 4, 1e-12), spherical_atoms(mol, basis, x2c=x2c).density
    change, owners = density.sum(axis=0) - atoms, np.repeat(range(mol.natm), np.diff(basis.offsets))

    def gained(block: Block) -> Floats:
        values = grid.orbitals(block.points, block.shells, len(block.functions), 0)[0]
        among = np.ix_(block.functions, block.functions)
        members = np.arange(mol.natm)[:, None] == owners[block.functions]
        free = (members @ (atoms[among] @ values * values)).clip(0)
        # Only diffuse functions reach further than the atoms. There the nearest nucleus counts.
        free += (
            1e-30 * (mol.atom_charges()[:, None] > 0) / cdist(basis.centres, block.points.T) ** 8
        )
        moved = np.sum(change[among] @ values * values, axis=0)
        return free @ (block.weights * moved / free.sum(axis=0))

    return -np.sum(in_parallel(gained, grid.blocks), axis=0)


def esp_charges(mol: Any, density: Floats) -> Floats:
    """Those that best give the potential on Merz and Kollman's layers.

    They are held to the charge and the dipole, which a free fit misses by 10% for H2S or SO2.
    """
    real, total = np.flatnonzero(mol.atom_charges()), density.sum(axis=0)
    centres, nuclei = mol.atom_coords()[real], mol.atom_charges()[real]
    radii, middle = (
        np.array([_radius(mol.atom_symbol(atom)) for atom in real]),
        centres.mean(axis=0),
    )
    points = np.vstack([_surface(centres, scale * radii) for scale in _LAYERS])
    fields = 1 / cdist(points, centres)
    potential = fields @ nuclei - integrals.density_potential(mol, total, points)
    electrons = np.tensordot(integrals.multipole(mol, order=1, origin=middle), total)
    _, spreads, axes = np.linalg.svd(centres - middle, full_matrices=False)
    axes = axes[spreads > _FLAT]
    moments = np.vstack([np.ones(len(real)), axes @ (centres - middle).T])
    wanted = np.append(mol.charge, axes @ (nuclei @ (centres - middle) - electrons))
    start, free = np.linalg.lstsq(moments, wanted)[0], null_space(moments)
    charges = np.zeros(mol.natm)
    charges[real] = start + free @ np.linalg.lstsq(fields @ free, potential - fields @ start)[0]
    return charges


def _radius(label: str) -> float:
    listed = _RADII.get(element_of(label))
    return (
        listed / BOHR_IN_ANGSTROM if listed else float(VDW.take(atomic_number(label), mode="clip"))
    )


def _surface(centres: Floats, radii: Floats) -> Floats:
    """Points on Fibonacci's spiral around each atom, which lie in no other atom's sphere."""
    parts = []
    for centre, radius in zip(centres, radii, strict=True):
        steps = np.arange(count := int(4 * np.pi * radius**2 * _POINTS_PER_AREA)) + 0.5
        height, angle = 1 - 2 * steps / count, np.pi * (1 + 5**0.5) * steps
        ring = np.sqrt(1 - height**2)
        points = centre + radius * np.array([ring * np.cos(angle), ring * np.sin(angle), height]).T
        parts.append(points[(cdist(points, centres) > radii - 1e-6).all(axis=1)])
    return np.vstack(parts)
