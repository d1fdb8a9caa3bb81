"""The system of a crystal: its space group, its periodic grids, and Ewald's electrostatics."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.lanes import WIDTH
from integrals.periodic import Supercell
from integrals.periodic.symmetry import IrreducibleKPoints, SpaceGroup
from lri.ewald import PeriodicFields, PeriodicInteraction, PlaneWaves, ResidualWaves
from scf.inputs.cell import Crystal, kinds_in_crystal
from scf.model.grids import for_crystal
from scf.model.space import OrbitalSpace
from scf.model.system import COARSE_STEP, FINE_STEP, System
from scf.terms.crystal.dipole import DipoleCorrection
from scf.terms.crystal.neutral_atoms import Atoms, NeutralAtoms
from scf.terms.crystal.projectors import Projectors
from scf.terms.grid.atomic import Level, Spheres
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.hartree import PairFitHartree
from scf.terms.hartree.periodic import PeriodicHartree
from scf.terms.on_grid import LocalTerm
from scf.terms.term import CostlyTerm, Term

_LARGE_CELL = 96  # atoms


class CrystalSystem(System):
    """For the atoms of one cell and a mesh of k-points. The `options` are those of `System`.

    With a `period`, of which `mesh` is a multiple, it is to be given densities of that mesh.
    """

    interaction: PeriodicInteraction

    def __init__(
        self, mol: Any, aux: Any, mesh: Sequence[int], period: Sequence[int] = (), **options: Any
    ) -> None:
        self._crystal: Crystal = mol.crystal
        self._period = Supercell(self._crystal.cell.vectors, period or mesh)
        super().__init__(mol, aux, supercell=Supercell(self._crystal.cell.vectors, mesh), **options)

    def nuclear_terms(self) -> list[Term]:
        """The projectors of the pseudopotentials, and a slab's correction."""
        hartree, cell, terms = self.fine_hartree, self._crystal.cell, list[Term]()
        if sum(cell.periodic) == 2:
            with self.stage("atomic potential"):
                on_grid = self._neutral_atoms, hartree.grid, hartree.atomic_density
                terms.append(DipoleCorrection(*on_grid, cell.vectors[cell.periodic.index(False)]))
        with self.stage("one-electron integrals"):
            projectors = Projectors.of(self.mol, self.basis, self.supercell)
        return [*terms, projectors] if projectors else terms

    def fine_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        return self._with_nuclei(self.fine_hartree, local, FINE_STEP)

    def cheap_term(self, local: Sequence[LocalTerm]) -> CostlyTerm:
        return self._with_nuclei(self.pair_fit_hartree, local, COARSE_STEP)

    def _with_nuclei(self, hartree: Any, local: Sequence[LocalTerm], step: float) -> CostlyTerm:
        with self.stage("atomic potential"):
            nuclei = NeutralAtoms(self._neutral_atoms, hartree.grid, hartree.atomic_density)
        return self.on_grid(hartree.grid, [*local, nuclei, hartree], step)

    def grid(self, level: Level, threshold: float | None = None, tile: int = WIDTH) -> PeriodicGrid:
        if threshold is None:
            threshold = self._tightening * self.thresholds.grid_overlap
        level = level if isinstance(level, Spheres) else for_crystal(level)
        group = self._group and self._group.along_axes
        with self.stage("grids"):
            return PeriodicGrid(
                self.mol, self.basis, level, threshold, self.ranks, self.supercell, group, tile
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
    def pair_fit_hartree(self) -> PairFitHartree:
        """Its stand-in, on the coarse grid."""
        assert self.coarse_level is not None
        grid = self.loose_grid(self.coarse_level)
        with self.stage("grids"):
            fields = PeriodicFields(
                self.interaction, grid.points, self.thresholds.coarse_multipole_range
            )
            atoms = self._neutral_atoms.density.values(grid.points)
            return PairFitHartree(self.fit, self.interaction, grid, fields, atoms)

    @cached_property
    def _neutral_atoms(self) -> Atoms:
        return Atoms(self.mol, self.atoms.charges, self.supercell)

    @cached_property
    def _group(self) -> SpaceGroup | None:
        """None at Γ alone, where a molecule in a box must be free to break its symmetry."""
        if self._period.size == 1 or not self.thresholds.symmetry:
            return None
        kinds = kinds_in_crystal(self.mol)
        group = SpaceGroup.of(self.supercell, self.basis.centres, kinds, self.thresholds.symmetry)
        return group if len(group.cosets) * len(group.translations) > 1 else None

    def _orbital_space(self) -> OrbitalSpace:
        if not self._group:
            return super()._orbital_space()
        kpoints = IrreducibleKPoints(self.supercell, self._group, self.basis)
        spectrum = self.ranks.agree(np.linalg.eigh(kpoints.to_k(self.damping.overlap())))
        return OrbitalSpace(kpoints, *spectrum, self.thresholds.linear_dependence)

    def _interaction(self) -> PeriodicInteraction:
        waves, tolerance = PlaneWaves(self.supercell), self.thresholds.crystal_far_field
        return PeriodicInteraction(self.fit.auxiliary, waves, tolerance, self.ranks)

    def _atoms_on_mesh(self) -> Floats:
        return self._period.repeated(self._period.in_one_cell(self.atoms.density), self.supercell)

    def _pair_overlap(self) -> float:
        return self._tightening**1.5 * self.thresholds.crystal_pair_overlap

    @property
    def _tightening(self) -> float:
        """A small cell can afford lower thresholds, and its supercells then agree better."""
        return float(np.clip((self.mol.natm / _LARGE_CELL) ** 2, 0.01, 1.0))
