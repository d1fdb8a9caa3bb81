"""The system of a crystal: its space group, its periodic grids, and Ewald's electrostatics."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.lanes import WIDTH
from integrals.machinery.dense import diagonalise
from integrals.periodic import Supercell
from lri import LocalFit
from lri.ewald import PeriodicFields, PeriodicInteraction, PlaneWaves, ResidualWaves
from scf.model.grids import COARSE, COARSE_LIGHT, for_crystal, is_light
from scf.model.long_waves import LongWaves
from scf.model.sampling import Sampling
from scf.model.space import OrbitalSpace
from scf.model.system import COARSE_STEP, FINE_STEP, System
from scf.terms.accelerator import Accelerator
from scf.terms.crystal.dipole import DipoleCorrection, share_in_wire
from scf.terms.crystal.neutral_atoms import Atoms, NeutralAtoms
from scf.terms.crystal.projectors import Projectors
from scf.terms.geometric import GeometricTerm
from scf.terms.grid.atomic import Level, Spheres
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.hartree import PairFitHartree
from scf.terms.hartree.periodic import PeriodicHartree
from scf.terms.hartree.waves import WaveHartree
from scf.terms.on_grid import LocalTerm
from scf.terms.term import CostlyTerm, Term

_LARGE_CELL = 96  # atoms
_LIGHT_CUTOFF, _LOOSER = (
    8.0,
    10.0,
)  # of the stand-in for light atoms: in bohr⁻¹, and on its screening
_FORGIVING = 1e-3  # the overlap's smallest eigenvalue, whose inverse multiplies a grid's noise


class CrystalSystem(System):
    """For the atoms of one cell and a `sampling` of the zone. The `options` are those of `System`.

    Args:
        period: it is to be given densities of this supercell, of which its own is a multiple.
        is_metal: its density answers the least error of the potential.
    """

    interaction: PeriodicInteraction

    def __init__(
        self,
        sampling: Sampling,
        aux: Any,
        period: Supercell | None = None,
        is_metal: bool = False,
        **options: Any,
    ) -> None:
        self.sampling, self._group, self._is_metal = sampling, sampling.group, is_metal
        self._period = period or sampling.supercell
        super().__init__(sampling.mol, aux, supercell=sampling.supercell, **options)

    def nuclear_terms(self) -> list[Term]:
        """The projectors of the pseudopotentials, and the correction of a slab or a wire."""
        hartree, terms, cell = self.fine_hartree, list[Term](), self.mol.crystal.cell
        lengths = np.linalg.norm(cell.vectors[~np.array(cell.periodic)], axis=1)
        if len(lengths):
            terms.append(GeometricTerm(DipoleCorrection.name, self.mol, 0, 0, np.zeros((3, 3))))
        for across in self._polar_axes:
            length = float(np.linalg.norm(across))
            share = share_in_wire(length, lengths.sum() - length) if len(lengths) == 2 else 1.0
            with self.stage("atomic potential"):
                on_grid = self._neutral_atoms, hartree.grid, hartree.atomic_density
                terms.append(DipoleCorrection(*on_grid, across, share))
        with self.stage("one-electron integrals"):
            projectors = Projectors.of(self.mol, self.basis, self.supercell)
        return [*terms, projectors] if projectors else terms

    def fine_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        return self._with_nuclei(self.fine_hartree, local, FINE_STEP)

    def cheap_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        if self.coarse_level is None:
            return self.fine_term(local)
        return self._with_nuclei(self.cheap_hartree, local, COARSE_STEP)

    def _with_nuclei(self, hartree: Any, local: Sequence[LocalTerm], step: float) -> CostlyTerm:
        with self.stage("atomic potential"):
            nuclei = NeutralAtoms(self._neutral_atoms, hartree.grid, hartree.atomic_density)
        return self.on_grid(hartree.grid, [*local, nuclei, hartree], step)

    def grid(self, level: Level, threshold: float | None = None, tile: int = WIDTH) -> PeriodicGrid:
        if threshold is None:
            threshold = self._tightening * self.thresholds.grid_overlap
        level = level if isinstance(level, Spheres) else for_crystal(level)
        group = self._group and self._group.along_axes.fixing(self._polar_axes)
        rough = not self._is_metal and self.damping.eigenvalues.min() > _FORGIVING
        with self.stage("grids"):
            return PeriodicGrid(
                self.mol,
                self.basis,
                level,
                threshold,
                self.ranks,
                self.supercell,
                group,
                tile,
                rough,
            )

    def symmetric(self, gradient: Floats) -> Floats:
        """The atoms' grids do not turn with the cell, so a virial may also hold a small torque."""
        gradient = self._group.symmetric_gradient(gradient) if self._group else gradient
        return np.vstack([gradient[:-3], 0.5 * (gradient[-3:] + gradient[-3:].T)])

    @cached_property
    def fine_hartree(self) -> PeriodicHartree:
        """The Hartree energy beyond that of the neutral atoms."""
        grid, atoms = self.grid(self.level), self._neutral_atoms.density
        with self.stage("grids"):
            waves = PlaneWaves(self.supercell, self.thresholds.residual_cutoff)
            residual = ResidualWaves(waves, grid.points, self.ranks, grid.group)
            return PeriodicHartree(self.fit, self.interaction, residual, grid, atoms)

    @cached_property
    def cheap_hartree(self) -> PairFitHartree | WaveHartree:
        """Its stand-in, on a coarse grid. Light atoms need no fit for that."""
        assert self.coarse_level is not None
        if self.coarse_level == COARSE and is_light(self.mol):
            threshold = _LOOSER * self.thresholds.coarse_grid_overlap
            return self._in_waves(self.grid(COARSE_LIGHT, threshold), _LIGHT_CUTOFF)
        grid = self.loose_grid(self.coarse_level)
        with self.stage("grids"):
            fields = PeriodicFields(
                self.interaction, grid.points, self.thresholds.coarse_multipole_range
            )
            atoms = self._neutral_atoms.density.values(grid.points)
            return PairFitHartree(self.fit, self.interaction, grid, fields, atoms)

    def fit_residual(self, density: Floats, accelerator: Accelerator) -> float:
        return self.fine_hartree.fitted(density, accelerator).absolute_residual

    def _in_waves(self, grid: Any, cutoff: float) -> WaveHartree:
        with self.stage("grids"):
            waves = PlaneWaves(self.supercell, cutoff)
            residual = ResidualWaves(waves, grid.points, self.ranks, grid.group)
            return WaveHartree(residual, grid, self._neutral_atoms.density)

    @cached_property
    def _neutral_atoms(self) -> Atoms:
        return Atoms(self.mol, self.atoms.charges, self.supercell, self.thresholds.grid_overlap)

    @cached_property
    def long_waves(self) -> LongWaves:  # type: ignore[override]
        """The density and the potential as far as a metal screens them."""
        is_slab = sum(self.mol.crystal.cell.periodic) == 2
        across = self._polar_axes[0] if is_slab and self._polar_axes else None
        return LongWaves(self._pair_fit(), self.cheap_hartree.grid, across)

    @cached_property
    def _polar_axes(self) -> list[Floats]:
        """The cell vectors that span a vacuum, and along which symmetry allows a dipole."""
        cell, operations = self.mol.crystal.cell, self._group.cosets if self._group else []
        mean = np.mean([op.rotation for op in operations] or [np.eye(3)], axis=0)
        vacuum = cell.vectors[~np.array(cell.periodic)]
        return [across for across in vacuum if across @ mean @ across > 1e-6 * across @ across]

    def orbital_space(self) -> OrbitalSpace:
        if not self._group and self.sampling.mesh.mesh == self.supercell.mesh:
            return super().orbital_space()
        kpoints = self.sampling.kpoints
        spectrum = self.ranks.agree(diagonalise(kpoints.to_k(self.damping.overlap())))
        return OrbitalSpace(kpoints, *spectrum, self.thresholds.linear_dependence)

    def _interaction(self) -> PeriodicInteraction:
        waves, tolerance = PlaneWaves(self.supercell), self.thresholds.crystal_far_field
        return PeriodicInteraction(self.fit.auxiliary, waves, tolerance, self.ranks)

    def _pair_fit(self) -> LocalFit:
        return self.fit.local

    def _atoms_on_mesh(self) -> Floats:
        return self._period.repeated(self._period.in_one_cell(self.atoms.density), self.supercell)

    def _pair_overlap(self) -> float:
        return self._tightening**1.5 * self.thresholds.crystal_pair_overlap

    @property
    def _tightening(self) -> float:
        """A small cell can afford lower thresholds, and its supercells then agree better."""
        return float(np.clip((self.mol.natm / _LARGE_CELL) ** 2, 0.01, 1.0))
