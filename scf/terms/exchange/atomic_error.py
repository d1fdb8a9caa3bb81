"""What a grid gets wrong in the exchange energy of the spherical atoms, taken off again.

Most of a grid's error lies in the cores and in Becke's partition, and hardly changes with bonding.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.compiled.lanes import aligned_empty
from integrals.point_potentials import TILE, CoulombOperator, PointPotentials, tile_norms
from integrals.points import as_block
from integrals.shells import AtomBasis
from scf.terms.exchange.seminumerical import GridExchange
from scf.terms.grid.atomic import treutler
from scf.terms.grid.orbitals import OrbitalValues
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution

_RAY_POINTS = 6 * TILE
_NEGLIGIBLE = 1e-14


class AtomicGridError(LinearTerm):
    """Σ_atoms (exact - on the grid), which depends on the geometry alone."""

    def __init__(
        self, on_grid: GridExchange, basis: Basis, density: Floats, interaction: CoulombOperator
    ) -> None:
        self._on_grid, self._density = on_grid.within_atoms(), density[None]
        blocks = (density[a:b, a:b] for a, b in zip(basis.offsets, basis.offsets[1:], strict=False))
        exact = sum(
            _exact(atom, block.tobytes(), interaction)
            for atom, block in zip(basis.atoms, blocks, strict=True)
            if block.any()
        )
        self._energy = -0.25 * (exact - np.vdot(self._density, self._on_grid(self._density)))

    def __call__(self, density: Floats) -> Contribution:
        return Contribution({"exact_exchange": self._energy}, np.zeros(()))

    def gradient(self, density: Floats) -> Floats:
        """Only the grid's part changes."""
        return 0.25 * self._on_grid.gradient(self._density)


@lru_cache(maxsize=256)
def _exact(atom: AtomBasis, density: bytes, interaction: CoulombOperator) -> float:
    """tr(DK) of one atom. The integrand is spherical, so one ray of points gives it."""
    basis, (radii, steps) = Basis([atom], np.zeros(3)), treutler(_RAY_POINTS, 1)
    points, weights = as_block(np.outer(radii, [0.6, 0.0, 0.8])), 4 * np.pi * radii**2 * steps
    values = OrbitalValues(basis)(points, np.arange(len(atom.packed.l)), atom.size, 0)
    given = aligned_empty(*values.shape)
    np.matmul(np.frombuffer(density).reshape(atom.size, -1), values, out=given)
    sizes = tile_norms(given, weights)
    potentials = PointPotentials(basis, interaction, _NEGLIGIBLE)
    applied = potentials(points, given, sizes, sizes / _NEGLIGIBLE)
    return float((given * applied).sum(axis=(0, 1)) @ weights)
