"""The Fock matrix at any k, from a density that was converged on a mesh.

On a mesh, the blocks of an atom with all its partner's images in one cell of the supercell are
added up. So the model is built once more, on a multiple of the mesh whose supercell is wider than
any block reaches, and given the same density. Each of its blocks then belongs to one bond, and a
Fourier sum over the bonds gives the matrix at any k. No term needs to know of this.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices, adjoint
from integrals.periodic import Supercell
from lri.pairs.screening import overlap_range
from scf.inputs.functionals import parse_functional
from scf.resources.threads import thread_limits
from scf.result import Result
from scf.tasks.single_point.calculation import on_wider_mesh

_LAST_OVERLAP = 1e-9
_SCREENED = 3.0  # the ωr from which exchange is negligible
_NUMBERS_AT_A_TIME = 4_000_000
_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))


class Hamiltonian:
    """That of a `Result`. Atoms with the same number in `sites` are translations of each other.

    With fewer sites than atoms, the bands are those of the smaller cell that holds each site once.

    Attributes:
        atoms: for each function of that cell, an atom of the result that has it.
    """

    def __init__(self, result: Result, sites: Indices) -> None:
        self._smallest = result.settings.thresholds.linear_dependence
        self._basis = basis = Basis.from_pyscf(result.mol)
        self._supercell, matrices = _unfolded(result, basis)
        self._blocks = matrices.reshape(len(matrices), basis.size, -1, basis.size)
        _, first, self._sites = np.unique(sites, return_index=True, return_inverse=True)
        self.atoms = np.repeat(first, np.diff(basis.offsets)[first])
        self._starts = np.append(0, np.cumsum(np.diff(basis.offsets)[first]))

    def __call__(self, waves: Floats, with_shares: bool = True) -> tuple[Floats, Floats]:
        """The energies (spin, k, band) at Cartesian k-points, and each function's share in them.

        The shares are Löwdin's, as (spin, k, function, band). A k-point that loses dependent
        functions has infinite energies in their place.
        """
        step = max(_NUMBERS_AT_A_TIME // max(len(self.atoms) ** 2, self._supercell.size), 1)
        chunks = (self._matrices(waves[i : i + step]) for i in range(0, len(waves), step))
        solved = [
            self._solved(at_k, with_shares) for chunk in chunks for at_k in chunk.swapaxes(0, 1)
        ]
        energies, shares = (np.stack(part, axis=1) for part in zip(*solved, strict=True))
        return energies, shares

    def _solved(self, matrices: Floats, with_shares: bool) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(matrices[0])
        values, vectors = values[values > self._smallest], vectors[:, values > self._smallest]
        orthonormal, lost = vectors / np.sqrt(values), len(vectors) - len(values)
        energies, states = np.linalg.eigh(adjoint(orthonormal) @ matrices[1:] @ orthonormal)
        vectors = vectors if with_shares else vectors[:0]
        shares = np.pad(abs(vectors @ states).astype(np.float32) ** 2, [(0, 0), (0, 0), (0, lost)])
        return np.pad(energies, [(0, 0), (0, lost)], constant_values=np.inf), shares

    def _matrices(self, waves: Floats) -> Floats:
        """S, and F of each spin."""
        size, slices = len(self.atoms), self._basis.slices
        sums = np.zeros((len(self._blocks), len(waves), size, size), complex)
        for a, b, bonds in self._bonds():
            rows, columns = (slice(*self._starts[self._sites[atom] :][:2]) for atom in (a, b))
            blocks = self._blocks[:, slices[a], :, slices[b]]
            summed = np.tensordot(np.exp(1j * waves @ bonds.T), blocks, (1, 2))
            sums[..., rows, columns] += summed.swapaxes(0, 1)
        return (sums + adjoint(sums)) * (0.5 * size / self._basis.size)

    def _bonds(self) -> Iterator[tuple[int, int, Floats]]:
        """For two atoms, the shortest bond into each cell of the supercell."""
        cell, centres = self._supercell, self._basis.centres
        whole = Supercell(cell.vectors * np.array(cell.mesh)[:, None])
        for a, b in np.ndindex(len(centres), len(centres)):
            bonds = whole.wrapped(centres[b] - centres[a] + cell.cells @ cell.vectors)
            trials = bonds[:, None] + _AROUND @ whole.lattice.vectors
            yield a, b, trials[np.arange(cell.size), np.square(trials).sum(axis=2).argmin(axis=1)]


def _unfolded(result: Result, basis: Basis) -> tuple[Supercell, Floats]:
    """The wide supercell, and on it S and the F of each spin."""
    with thread_limits(result.settings.threads, basis.size):
        model = on_wider_mesh(result, _wide_mesh(result, basis))
        wide, kpoints = model.system.supercell, model.system.space.kpoints
        fock = model(result.supercell.repeated(result.density_by_spin, wide)).matrix
        symmetric = kpoints.from_k(kpoints.to_k(fock))
    return wide, np.concatenate([model.system.damping.overlap()[None], symmetric])


def _wide_mesh(result: Result, basis: Basis) -> tuple[int, ...]:
    """The smallest multiple of the mesh whose supercell holds a sphere of the blocks' reach."""
    pairs = itertools.combinations_with_replacement([kind for kind in basis.kinds if kind.size], 2)
    reach = max(overlap_range(a, b, _LAST_OVERLAP) for a, b in pairs)
    functional = parse_functional(result.settings.xc, result.settings.omega)
    if functional.is_hybrid:
        reach = max(reach, _SCREENED / functional.omega)
    cell, mesh = result.mol.crystal.cell, np.array(result.supercell.mesh)
    shortest = replace(cell, vectors=cell.vectors * mesh[:, None]).shortest()[list(cell.periodic)]
    multiple = int(np.ceil(2 * reach / np.linalg.norm(shortest, axis=1).min()))
    return tuple(np.where(cell.periodic, multiple * mesh, 1).tolist())
