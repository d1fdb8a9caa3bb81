"""Semi-local core potentials, U_local(r) + Σ_lm |lm> U_l(r) <lm| around each of their atoms.

One that has died away before the nearest other nucleus is integrated on spheres, where all
functions are smooth. That is a hundred times faster than PySCF's general integrals, which serve
for the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.basis import sum_by_atom
from integrals.compiled.lanes import aligned_empty
from integrals.compiled.sharing import add_blocks
from integrals.harmonics import harmonics_at
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import SharedSums, ThreadSums
from integrals.points import as_block
from scf.resources import in_parallel
from scf.terms.grid.orbitals import OrbitalValues

_RADII = 72
_ZONES, _SPHERES = (0.1, 0.3, 0.5), (110, 194, 434, 770)  # in distances to the nearest atom
_RADII_PER_BLOCK = 6
_NEGLIGIBLE = 1e-12
_COMPACT = ((0.8, 1e-4), (1.0, 1e-8))  # the most that U may be from these distances on
_SAMPLES = np.arange(0.05, 40, 0.05)  # bohr


class _Shells(NamedTuple):
    """Some spheres of one size around an atom."""

    atom: int
    radii: Floats
    volumes: Floats
    size: int


class CorePotentials:
    """All ECPs of a molecule. Without `on_spheres`, PySCF integrates them all."""

    def __init__(self, mol: Any, basis: Basis, ranks: Ranks, on_spheres: bool = True) -> None:
        self._mol, self._basis, self._ranks = mol, basis, ranks
        self._values, wide = OrbitalValues(basis), []
        self._blocks: list[_Shells] = []
        for atom in ranks.own(np.unique(mol._ecpbas[:, gto.ATOM_OF]).tolist()):
            gaps = np.linalg.norm(np.delete(basis.centres, atom, 0) - basis.centres[atom], axis=1)
            gap, sizes = gaps.min(initial=np.inf), abs(self._radial(atom, _SAMPLES)).max(axis=0)
            if on_spheres and all((sizes[at * gap < _SAMPLES] < u).all() for at, u in _COMPACT):
                reach = _SAMPLES[sizes > _NEGLIGIBLE].max(initial=_SAMPLES[0])
                self._blocks += _spheres_around(atom, reach, gap)
            else:
                wide.append(atom)
        self._wide = mol.copy(deep=False)
        self._wide._ecpbas = mol._ecpbas[np.isin(mol._ecpbas[:, gto.ATOM_OF], wide)]

    def matrix(self) -> Floats:
        """Over the basis."""
        sums = SharedSums(self._basis.size, self._basis.size)

        def visit(block: _Shells) -> None:
            functions, values, applied = self._on(block, 0)
            add_blocks(values[:1] @ applied.T, functions[None], functions[None], sums.local)

        in_parallel(visit, self._blocks)
        wide = self._wide.intor_symmetric("ECPscalar") if len(self._wide._ecpbas) else 0.0
        return self._ranks.sum(sums.total() + wide)

    def gradient(self, density: Floats) -> Floats:
        """Each potential acts on the functions, and takes the opposite force itself."""
        basis = self._basis
        by_atom, by_function = ThreadSums(basis.n_atoms, 3), ThreadSums(basis.size, 3)

        def add(atom: int, functions: Indices | slice, slopes: Floats) -> None:
            by_function.local[functions] -= 2 * slopes
            by_atom.local[atom] += 2 * slopes.sum(axis=0)

        def visit(block: _Shells) -> None:
            functions, values, applied = self._on(block, 1)
            weights = density[np.ix_(functions, functions)] @ applied
            add(block.atom, functions, np.einsum("xag,ag->ax", values[1:], weights))

        in_parallel(visit, self._blocks)
        for atom in np.unique(self._wide._ecpbas[:, gto.ATOM_OF]):
            with self._wide.with_rinv_at_nucleus(atom):
                slopes = self._wide.intor("ECPscalar_iprinv", comp=3)
            add(atom, slice(None), np.einsum("xab,ab->ax", slopes, density))
        return self._ranks.sum(sum_by_atom(basis, by_function.total()) + by_atom.total())

    def _on(self, block: _Shells, order: int) -> tuple[Indices, Floats, Floats]:
        """The functions that matter here, their values, and the weighted potential on these."""
        sphere = gen_grid.MakeAngularGrid(block.size)
        radial = self._radial(block.atom, block.radii) * block.volumes
        places = self._basis.centres[block.atom] + block.radii[:, None, None] * sphere[:, :3]
        points, count = as_block(places.reshape(-1, 3)), block.size * len(block.radii)
        sizes = aligned_empty(points.shape[1])
        sizes[:count], sizes[count:] = np.outer(abs(radial).max(0), abs(sphere[:, 3])).ravel(), 0.0
        shells, functions, _ = self._values.select(points, sizes, _NEGLIGIBLE)
        values = self._values(points, shells, len(functions), order)[..., :count]
        weighted = values[0].reshape(len(functions), len(block.radii), block.size) * sphere[:, 3]
        applied = weighted * radial[0, :, None]
        if channels := len(radial) - 1:
            harmonics, l = harmonics_at(channels - 1, sphere[:, :3]), np.arange(channels)
            strengths = np.repeat((2 * l + 1) * radial[1:].T, 2 * l + 1, axis=1)
            applied += (weighted @ harmonics.T * strengths) @ (harmonics * sphere[:, 3])
        return functions, values, applied.reshape(len(functions), count)

    def _radial(self, atom: int, radii: Floats) -> Floats:
        """U_local, U_0, U_1 and so on. Spin-orbit parts are left out."""
        table, numbers = self._mol._ecpbas, self._mol._env
        rows = table[(table[:, gto.ATOM_OF] == atom) & (table[:, gto.SO_TYPE_OF] == 0)]
        values = np.zeros((rows[:, gto.ANG_OF].max(initial=-1) + 2, len(radii)))
        for row in rows:
            exponents, weights = (
                numbers[row[start] :][: row[gto.NPRIM_OF]] for start in (gto.PTR_EXP, gto.PTR_COEFF)
            )
            gaussians = weights @ np.exp(-np.outer(exponents, radii**2))
            values[row[gto.ANG_OF] + 1] += radii ** (row[gto.RADI_POWER] - 2.0) * gaussians
        return values


def _spheres_around(atom: int, reach: float, gap: float) -> Iterator[_Shells]:
    """Gauss-Legendre in √r, which crowds the radii where the atom's own functions are tight."""
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    radii = reach * (0.5 + 0.5 * nodes) ** 2
    volumes = 4 * np.pi * radii**2 * reach * (0.5 + 0.5 * nodes) * weights
    for start in range(0, _RADII, _RADII_PER_BLOCK):
        block = slice(start, start + _RADII_PER_BLOCK)
        size = _SPHERES[np.searchsorted(_ZONES, radii[block][-1] / gap)]
        yield _Shells(atom, radii[block], volumes[block], size)
