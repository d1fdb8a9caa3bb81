"""The bands of a result at any k, also in a smaller cell than its own."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices, adjoint
from integrals.machinery.ranks import ALONE, Ranks
from scf.model.space import UNUSED_LEVEL
from scf.resources import in_parallel
from scf.result import Result
from scf.solver.zone import BlochHamiltonian, dispersing_axes


class Hamiltonian:
    """That of a `Result`. Atoms with the same number in `sites` are translations of each other.

    With fewer sites than atoms, the bands are those of the smaller cell that holds each site once.

    Attributes:
        whole: that of the result's own cell.
        atoms: for each function of the smaller cell, an atom of the result that has it.
    """

    def __init__(self, result: Result, sites: Indices, ranks: Ranks = ALONE) -> None:
        basis, periodic = Basis.from_pyscf(result.mol), result.mol.crystal.cell.periodic
        has_all = (dispersing_axes(result.mol, result.settings.kpoints) == periodic).all()
        self.whole, self._ranks = (has_all and result.hamiltonian) or _rebuilt(result, ranks), ranks
        _, first, site_of = np.unique(sites, return_index=True, return_inverse=True)
        sizes = np.diff(basis.offsets)
        self.atoms = np.repeat(first, sizes[first])
        starts = np.append(0, np.cumsum(sizes[first]))[site_of]
        columns = np.arange(basis.size) + np.repeat(starts - basis.offsets[:-1], sizes)
        self._onto = np.eye(len(self.atoms))[columns] * (len(first) / len(sites)) ** 0.5
        self._vectors = result.supercell.vectors
        self._places = np.repeat(basis.centres, sizes, axis=0) @ np.linalg.inv(self._vectors)

    def __call__(self, waves: Floats, with_shares: bool = True) -> tuple[Floats, Floats]:
        """The energies (spin, k, band) at Cartesian k-points, and each function's share in them.

        The shares are Löwdin's, as (spin, k, function, band). A k-point that loses dependent
        functions has infinite energies in their place.
        """

        def solved(fractions: Floats) -> tuple[Floats, Floats]:
            onto = np.exp(2j * np.pi * fractions @ self._places.T)[..., None] * self._onto
            matrices = adjoint(onto) @ self.whole.matrices(fractions) @ onto
            energies, orbitals, space = self.whole.solved(matrices)
            columns = space.lowdin(orbitals.reshape(*energies.shape, -1))
            shares = abs(columns[:, :, : None if with_shares else 0]).astype(np.float32) ** 2
            lost = [(0, 0), (0, 0), (0, len(self.atoms) - space.size)]
            energies[energies > 0.99 * UNUSED_LEVEL] = np.inf
            return np.pad(energies, lost, constant_values=np.inf), np.pad(shares, [(0, 0), *lost])

        parts = self._ranks.map(
            partial(in_parallel, solved), self.whole.in_parts(waves @ self._vectors.T / (2 * np.pi))
        )
        energies, shares = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        return energies, shares


def _rebuilt(result: Result, ranks: Ranks) -> BlochHamiltonian:
    """High bands are nearly dependent, and feel the products of tails that a wide grid drops."""
    limits = result.settings.thresholds
    limits = replace(limits, grid_overlap=1e-3 * limits.grid_overlap)
    settings, axes = replace(result.settings, thresholds=limits), result.mol.crystal.cell.periodic
    return BlochHamiltonian.of(
        result.mol, settings, result.supercell, result.density_by_spin, axes, ranks=ranks
    )
