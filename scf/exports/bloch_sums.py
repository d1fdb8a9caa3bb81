"""A crystal's density and its orbitals at Γ, at any points.

With the Bloch sums φ_k = Σ_L exp(ik·L) φ(r - L), the density is Σ_k w_k φ_kᵀ D(k) φ_k*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.periodic import KPoints, Supercell
from integrals.points import compact_groups

_TAIL = 18.0  # αr² of the widest Gaussian, where a function is dropped
_BLOCK_POINTS = 512
_DEGENERATE = 1e-6  # hartree


def density_at(mol: Any, supercell: Supercell, matrix: Floats, points: Floats) -> Floats:
    """That of a density matrix over the supercell, at (n, 3) points."""
    kpoints = KPoints(supercell)
    weighted = kpoints.weights[:, None, None] * kpoints.to_k(matrix)
    return _of_sums(
        mol,
        kpoints,
        points,
        lambda sums: np.einsum("kga,kga->g", sums @ weighted, sums.conj()).real,
    )


def orbital_at(mol: Any, cell: Floats, coefficients: Floats, points: Floats) -> Floats:
    """A real orbital at Γ."""
    return _of_sums(mol, KPoints(Supercell(cell)), points, lambda sums: sums[0] @ coefficients)


def real_orbital(vectors: Floats, energies: Floats, index: int) -> Floats:
    """One of the orbitals at Γ, without the phases that a mesh's complex arithmetic leaves.

    The C C† of a level is real, and any real factor of it holds orthonormal orbitals of that level.
    """
    if not np.iscomplexobj(vectors):
        return vectors[:, index]
    levels = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE)
    level = vectors[:, levels == levels[index]]
    left, sizes, _ = np.linalg.svd(np.hstack([level.real, level.imag]), full_matrices=False)
    return (left * sizes)[:, index - np.searchsorted(levels, levels[index])]


def _of_sums(
    mol: Any, kpoints: KPoints, points: Floats, combine: Callable[[Floats], Floats]
) -> Floats:
    """`combine` takes the Bloch sums on a block as (k, point, function), and gives its values."""
    supercell, basis = kpoints.supercell, Basis.from_pyscf(mol)
    exponent = min(kind.packed.exponents.min() for kind in basis.kinds if kind.size)
    reach = math.sqrt(_TAIL / exponent)
    images, wrapped = supercell.images(basis.centres, reach), supercell.wrapped(points)
    shells, values = mol.aoslice_by_atom(), np.empty(len(points))
    for group in compact_groups(wrapped, _BLOCK_POINTS):  # wrapping changes a phase alone
        near = images.near(wrapped[group].T, reach)
        shape = len(kpoints.weights), len(group), basis.size
        sums = np.zeros(shape, float if supercell.size == 1 else complex)
        for atom in np.unique(images.atoms[near]):
            first, last, start, stop = shells[atom]
            if start == stop:
                continue
            cells = images.cells[near[images.atoms[near] == atom]]
            seen = (wrapped[group] - (cells @ supercell.vectors)[:, None]).reshape(-1, 3)
            of_atom = mol.eval_gto("GTOval_sph", seen, shls_slice=(first, last)).T
            phases = kpoints.phases(cells) if supercell.size > 1 else np.ones((1, len(cells)))
            of_atom = phases @ of_atom.reshape(stop - start, len(cells), len(group))
            sums[..., start:stop] = of_atom.transpose(1, 2, 0)
        values[group] = combine(sums)
    return values
