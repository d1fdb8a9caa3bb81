"""What the terms of one geometry have in common, built once."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.compiled.lanes import WIDTH
from integrals.library import BasisSetError
from integrals.machinery.ranks import ALONE, Ranks
from integrals.potential import SphericalPotential, ThreeCentreCoulomb
from lri import CoulombInteraction, DampedFit, LocalFit, auxiliary_basis
from lri.cache import NO_CACHE, Cache
from lri.damping import Damping
from scf.errors import InputError
from scf.resources.stopwatch import Stopwatch
from scf.terms.grid import Grid
from scf.terms.grid.atomic import Level
from scf.terms.hartree import AtomicHartree, RecentredHartree
from scf.terms.hartree.atoms import spherical_atoms
from scf.terms.term import Term

PAIR_THRESHOLD = 1e-6
"""Pairs that overlap less are not fitted. Their density stays in δρ, at a second-order cost."""

DAMPING = 3e-3
"""The τ of the pair fit. It decides stability and the rate of convergence, but not the energy."""

DAMPING_REACH = 8.0
"""The overlap's eigenvectors from this many τ on are not damped."""

FAR_FIELD = 1e-8
"""The error of a block of V from multipoles, which must stay below V's regularisation."""

PRODUCT_CHARGE = 2e-5
"""The smallest product of primitives that feels the fit, over the overlap's smallest eigenvalue."""

GRID_THRESHOLD = 1e-8
"""The smallest overlap on one block that the fine grid keeps."""


class System:
    """The basis, the spherical atoms and the fit of a molecule.

    Attributes:
        atomic: the part of the Hartree energy that the spherical atoms make.
    """

    def __init__(
        self,
        mol: Any,
        aux: Any = "normal",
        *,
        memory: float = math.inf,
        cache: Cache = NO_CACHE,
        ranks: Ranks = ALONE,
        stage: Stopwatch | None = None,
        negligible_product: float | None = None,
    ) -> None:
        self.mol, self.cache, self.ranks, self.stage = mol, cache, ranks, stage or Stopwatch()
        self.basis = basis = Basis.from_pyscf(mol)
        with self.stage("one-electron integrals"):
            self.damping = Damping(basis, DAMPING, ranks, DAMPING_REACH)
            safe = float(np.clip(PRODUCT_CHARGE * self.damping.eigenvalues[0], 1e-13, 1e-8))
            self._negligible_product = negligible_product or safe
            self.potential = SphericalPotential(basis, ranks)
        with self.stage("spherical atoms"):
            self.atoms = spherical_atoms(mol, basis, cache)
        with self.stage("atomic potential"):
            self.atomic = AtomicHartree(self.atoms, self.potential, self._atomic_matrix())
        with self.stage("pair fits"):
            try:
                functions = auxiliary_basis(basis, aux)
                local = LocalFit(
                    basis,
                    functions,
                    threshold=PAIR_THRESHOLD,
                    memory=memory,
                    cache=cache,
                    ranks=ranks,
                )
            except BasisSetError as error:
                raise InputError(str(error)) from None
            self.fit = DampedFit(local, self.atoms.density, self.damping)
            self.interaction = CoulombInteraction(functions, FAR_FIELD, ranks)

    @cached_property
    def recentred(self) -> RecentredHartree:
        """The rest of the Hartree energy."""
        with self.stage("re-centring"):
            products = ThreeCentreCoulomb(self.basis, self.ranks, self._negligible_product)
            return RecentredHartree(self.fit, self.interaction, products, self.atoms.clouds)

    @property
    def hartree(self) -> list[Term]:
        """Both parts of the Hartree energy."""
        return [self.atomic, self.recentred]

    def grid(self, level: Level, threshold: float = GRID_THRESHOLD, tile: int = WIDTH) -> Grid:
        """A grid for this molecule."""
        with self.stage("grids"):
            return Grid(self.mol, self.basis, level, threshold, self.ranks, tile)

    def _atomic_matrix(self) -> Floats:
        """J[D0]. Ranks build it together, so they must all miss the cache or all skip the work."""
        charges = self.atoms.charges
        content = [[atom.digest for atom in self.basis.atoms], self.basis.centres, charges]
        stored = self.ranks.agree(
            self.cache.load("atomic-potential", content) if self.ranks.rank == 0 else None
        )
        if stored is None:
            stored = [self.potential.matrix(charges)]
            if self.ranks.rank == 0:
                self.cache.save("atomic-potential", content, stored)
        return stored[0]
