"""What the terms of one geometry have in common, built once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.compiled.lanes import WIDTH
from integrals.library import BasisSetError
from integrals.machinery.ranks import ALONE, Ranks
from integrals.periodic import MOLECULE, KPoints, Supercell
from integrals.potential import SphericalPotential, ThreeCentreCoulomb
from lri import CoulombInteraction, DampedFit, LocalFit, auxiliary_basis
from lri.cache import NO_CACHE, Cache
from lri.damping import Damping
from lri.fields import Fields, FieldsOnBlocks
from lri.recentring import Recentring
from scf.errors import InputError
from scf.model.grids import COARSE
from scf.model.long_waves import LongWaves
from scf.model.sampling import Sampling
from scf.model.space import OrbitalSpace
from scf.resources import Stopwatch
from scf.terms.accelerator import Accelerator
from scf.terms.core import Nuclei
from scf.terms.grid import Grid, MolecularGrid
from scf.terms.grid.atomic import Level
from scf.terms.hartree import AtomicHartree, PairFitHartree, RecentredHartree
from scf.terms.hartree.atoms import spherical_atoms
from scf.terms.on_grid import LocalTerm, OnGrid
from scf.terms.term import CostlyTerm, Sum, Term
from scf.thresholds import DEFAULT_THRESHOLDS, Thresholds

# The largest change of an element of the density matrix that a grid takes in single precision.
FINE_STEP, COARSE_STEP = 0.03, 1.0
_WELL_CONDITIONED = 1e-6  # the overlap's smallest eigenvalue, whose inverse multiplies rounding


class System:
    """The basis, the spherical atoms, the fit and the grids of a molecule.

    `CrystalSystem` replaces its grids and its electrostatics.

    Args:
        tolerance: the SCF's. Searches within the terms converge to its square, in energy.
        level, coarse_level: the grids of the fine terms and of their stand-ins. Without the
            second, the fine terms stand in for themselves.
        x2c: whether the spherical atoms are relativistic.

    Attributes:
        sampling, long_waves: those of a crystal.
    """

    sampling: Sampling
    long_waves: LongWaves

    def __init__(
        self,
        mol: Any,
        aux: Any = "normal",
        *,
        thresholds: Thresholds = DEFAULT_THRESHOLDS,
        tolerance: float = 1e-6,
        level: Level = 3,
        coarse_level: Level | None = COARSE,
        memory: float = math.inf,
        cache: Cache = NO_CACHE,
        ranks: Ranks = ALONE,
        stage: Stopwatch | None = None,
        supercell: Supercell = MOLECULE,
        x2c: bool = False,
    ) -> None:
        self.mol, self.cache, self.ranks, self.stage = mol, cache, ranks, stage or Stopwatch()
        self.thresholds, self.tolerance, self.supercell = thresholds, tolerance, supercell
        self.level, self.coarse_level, self._memory = level, coarse_level, memory
        self.basis = basis = Basis.from_pyscf(mol)
        with self.stage("one-electron integrals"):
            self.damping = Damping(
                basis, thresholds.damping, ranks, thresholds.damping_range, supercell
            )
            self.space = self.orbital_space()
        with self.stage("spherical atoms"):
            self.atoms = spherical_atoms(mol, basis, cache, x2c)
        with self.stage("pair fits"):
            self._set_fit(aux)

    def nuclear_terms(self) -> list[Term]:
        """The nuclei or ions, and the Hartree energy of the spherical atoms."""
        with self.stage("one-electron integrals"):
            nuclei = Nuclei(self.mol, self.potential)
        return [nuclei, self.atomic_hartree]

    def fine_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        """The rest of the Hartree energy, with these terms on the fine grid."""
        hartree = self.fine_hartree  # first, so that the grid reuses its working memory
        on_grid = [self.on_grid(self.grid(self.level), local, FINE_STEP)] if local else []
        return Sum([*on_grid, hartree])

    def cheap_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        """Its stand-in: the pair fit alone, and the coarse grid."""
        if self.coarse_level is None:
            return self.fine_term(local)
        return self.on_grid(self.cheap_hartree.grid, [*local, self.cheap_hartree], COARSE_STEP)

    def on_grid(self, grid: Grid, terms: Sequence[LocalTerm], step: float) -> OnGrid:
        """Their sum, which takes changes up to `step` in single precision where that is safe."""
        is_small = self.space.size <= self.thresholds.single_precision_up_to
        is_small |= self.supercell.is_periodic
        return OnGrid(grid, terms, step if is_small and self.is_well_conditioned else 0.0)

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the overlap allows single precision."""
        return bool(self.damping.eigenvalues.min() > _WELL_CONDITIONED)

    def grid(self, level: Level, threshold: float | None = None, tile: int = WIDTH) -> Grid:
        """A grid for these atoms."""
        threshold = self.thresholds.grid_overlap if threshold is None else threshold
        with self.stage("grids"):
            return MolecularGrid(self.mol, self.basis, level, threshold, self.ranks, tile)

    def loose_grid(self, level: Level) -> Grid:
        """A grid with the screening of the stand-ins."""
        return self.grid(level, self.thresholds.coarse_grid_overlap)

    def symmetric(self, gradient: Floats) -> Floats:
        """The part of a gradient that has the symmetry which the calculation uses."""
        return gradient

    @cached_property
    def potential(self) -> SphericalPotential:
        """The integrals with spherical charges on the atoms."""
        return SphericalPotential(self.basis, self.ranks)

    @cached_property
    def atomic_hartree(self) -> AtomicHartree:
        """The part of the Hartree energy that the spherical atoms make."""
        with self.stage("atomic potential"):
            return AtomicHartree(self.atoms, self.potential, self._atomic_matrix())

    @cached_property
    def three_centre(self) -> ThreeCentreCoulomb:
        """The integrals (ab|P), without the products that are too small to matter."""
        negligible = self.thresholds.product_charge * self.damping.eigenvalues[0]
        return ThreeCentreCoulomb(self.basis, self.ranks, float(np.clip(negligible, 1e-13, 1e-8)))

    @cached_property
    def fine_hartree(self) -> Any:
        """The Hartree energy beyond that of the spherical atoms."""
        with self.stage("re-centring"):
            parts = self.recentring(), self.three_centre, self.atoms.clouds
            return RecentredHartree(self.fit, self.interaction, *parts, self.tolerance**2)

    @cached_property
    def coarse_fields(self) -> Fields:
        """The density and potential of the auxiliary functions, as well as stand-ins need them."""
        return Fields(self.fit.auxiliary, self.thresholds.coarse_multipole_range)

    @cached_property
    def cheap_hartree(self) -> Any:
        """The stand-in for `fine_hartree`, on the coarse grid."""
        assert self.coarse_level is not None
        grid, clouds = self.loose_grid(self.coarse_level), self.atoms.clouds
        images = MOLECULE.images(self.basis.centres, 0.0)

        def on_grid(fields: Fields) -> FieldsOnBlocks:
            whole = float(np.clip(self.thresholds.coarse_potential_range, fields.radius, 1e10))
            return FieldsOnBlocks(fields, grid.points, images, 2 * whole, 3 * whole**2)

        with self.stage("grids"):
            atoms = on_grid(Fields(clouds)).values(np.ones(clouds.size))[0]
            fields = on_grid(self.coarse_fields)
            return PairFitHartree(self.fit, self.interaction, grid, fields, atoms)

    def fit_residual(self, density: Floats, accelerator: Accelerator) -> float:
        """∫|δρ| for the fit of the fine term."""
        coefficients = self.fine_hartree.fitted(density, accelerator).coefficients
        return self.cheap_hartree.absolute_residual(density, coefficients)

    def _set_fit(self, aux: Any) -> None:
        self.fit = DampedFit(self._local_fit(aux), self._atoms_on_mesh(), self.damping)
        self.interaction = self._interaction()

    def _local_fit(self, aux: Any) -> LocalFit:
        try:
            return LocalFit(
                self.basis,
                auxiliary_basis(self.basis, aux),
                threshold=self._pair_overlap(),
                memory=self._memory,
                cache=self.cache,
                ranks=self.ranks,
                supercell=self.supercell,
            )
        except BasisSetError as error:
            raise InputError(str(error)) from None

    def _atoms_on_mesh(self) -> Floats:
        return self.atoms.density

    def _pair_overlap(self) -> float:
        return self.thresholds.pair_overlap

    def orbital_space(self) -> OrbitalSpace:
        """The orthonormal functions, here at all k-points of the supercell."""
        spectrum = self.damping.eigenvalues, self.damping.eigenvectors
        return OrbitalSpace(KPoints(self.supercell), *spectrum, self.thresholds.linear_dependence)

    def _interaction(self) -> CoulombInteraction:
        return CoulombInteraction(self.fit.auxiliary, self.thresholds.far_field, self.ranks)

    def recentring(self) -> Recentring:
        """The search for the shift of the fit."""
        limits = self.thresholds
        return Recentring(
            self.fit.auxiliary,
            self.interaction,
            limits.shift_regularisation,
            self.ranks,
            limits.shift_domain_atoms,
            self.supercell,
        )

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
