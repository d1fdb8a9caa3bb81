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
from lri.fields import Fields, FieldsOnBlocks
from lri.recentring import Recentring
from scf.errors import InputError
from scf.model.grids import COARSE
from scf.model.space import OrbitalSpace
from scf.resources.stopwatch import Stopwatch
from scf.terms.grid import Grid
from scf.terms.grid.atomic import Level
from scf.terms.hartree import AtomicHartree, PairFitHartree, RecentredHartree
from scf.terms.hartree.atoms import spherical_atoms
from scf.thresholds import DEFAULT_THRESHOLDS, Thresholds


class System:
    """The basis, the spherical atoms and the fit of a molecule.

    `tolerance` is the SCF's. Searches within the terms converge to its square, in energy.
    """

    def __init__(
        self,
        mol: Any,
        aux: Any = "normal",
        *,
        thresholds: Thresholds = DEFAULT_THRESHOLDS,
        tolerance: float = 1e-6,
        coarse_level: Level = COARSE,
        memory: float = math.inf,
        cache: Cache = NO_CACHE,
        ranks: Ranks = ALONE,
        stage: Stopwatch | None = None,
    ) -> None:
        self.mol, self.cache, self.ranks, self.stage = mol, cache, ranks, stage or Stopwatch()
        self.thresholds, self.tolerance, self._coarse_level = thresholds, tolerance, coarse_level
        self.basis = basis = Basis.from_pyscf(mol)
        with self.stage("one-electron integrals"):
            self.damping = Damping(basis, thresholds.damping, ranks, thresholds.damping_range)
            spectrum = self.damping.eigenvalues, self.damping.eigenvectors
            self.space = OrbitalSpace(*spectrum, thresholds.linear_dependence)
            self.potential = SphericalPotential(basis, ranks)
        with self.stage("spherical atoms"):
            self.atoms = spherical_atoms(mol, basis, cache)
        with self.stage("atomic potential"):
            self.atomic_hartree = AtomicHartree(self.atoms, self.potential, self._atomic_matrix())
        with self.stage("pair fits"):
            try:
                functions = auxiliary_basis(basis, aux)
                local = LocalFit(
                    basis,
                    functions,
                    threshold=thresholds.pair_overlap,
                    memory=memory,
                    cache=cache,
                    ranks=ranks,
                )
            except BasisSetError as error:
                raise InputError(str(error)) from None
            self.fit = DampedFit(local, self.atoms.density, self.damping)
            self.interaction = CoulombInteraction(functions, thresholds.far_field, ranks)

    @cached_property
    def three_centre(self) -> ThreeCentreCoulomb:
        """The integrals (ab|P), without the products that are too small to matter."""
        negligible = self.thresholds.product_charge * self.damping.eigenvalues[0]
        return ThreeCentreCoulomb(self.basis, self.ranks, float(np.clip(negligible, 1e-13, 1e-8)))

    @cached_property
    def recentred_hartree(self) -> RecentredHartree:
        """The Hartree energy beyond `atomic_hartree`."""
        with self.stage("re-centring"):
            fit, limits = self.fit, self.thresholds
            recentring = Recentring(
                fit.auxiliary,
                self.interaction,
                limits.shift_regularisation,
                self.ranks,
                int(limits.shift_domain_atoms),
            )
            parts = recentring, self.three_centre, self.atoms.clouds
            return RecentredHartree(fit, self.interaction, *parts, self.tolerance**2)

    @cached_property
    def coarse_fields(self) -> Fields:
        """The density and potential of the auxiliary functions, as well as stand-ins need them."""
        return Fields(self.fit.auxiliary, self.thresholds.coarse_multipole_range)

    @cached_property
    def pair_fit_hartree(self) -> PairFitHartree:
        """The stand-in for `recentred_hartree`, on the coarse grid."""
        grid, clouds = self.loose_grid(self._coarse_level), self.atoms.clouds
        with self.stage("grids"):
            blocks = [block.points for block in grid.blocks]
            atoms = FieldsOnBlocks(Fields(clouds), blocks).values(np.ones(clouds.size))[0]
            fields = FieldsOnBlocks(self.coarse_fields, blocks)
            return PairFitHartree(self.fit, self.interaction, grid, fields, atoms)

    def grid(self, level: Level, threshold: float | None = None, tile: int = WIDTH) -> Grid:
        """A grid for this molecule."""
        threshold = self.thresholds.grid_overlap if threshold is None else threshold
        with self.stage("grids"):
            return Grid(self.mol, self.basis, level, threshold, self.ranks, tile)

    def loose_grid(self, level: Level) -> Grid:
        """A grid with the screening of the stand-ins."""
        return self.grid(level, self.thresholds.coarse_grid_overlap)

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
