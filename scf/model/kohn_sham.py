"""The Kohn-Sham energy as a sum of terms, of which the costly ones have cheap stand-ins."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

import integrals
from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.model.hybrid import FINE_SPHERES, TINY_SPHERES, hybrid_exchange
from scf.model.lessons import Lessons, Trust
from scf.model.space import OrbitalSpace
from scf.model.surroundings import Surroundings
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic, Nuclei
from scf.terms.grid import Grid
from scf.terms.grid.atomic import Spheres
from scf.terms.grid.contraction import TAU
from scf.terms.hartree import FitWatch, PairFitHartree
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.on_grid import ChangesOnGrid, LocalTerm, OnGrid
from scf.terms.term import Anchored, Contribution, Sum, Term, combined
from scf.terms.xc import ExchangeCorrelation

_CHEAP_SPHERES = Spheres(
    (12, 18, 24, 32, 40), ((14, 50, 26), (14, 86, 38), (26, 86, 50), (50, 110, 86)), ((0.5, 4),)
)
_CHEAP_SPHERES_WITH_TAU = Spheres(
    (12, 24, 32, 40), ((14, 50, 26), (14, 86, 38), (26, 110, 50), (50, 110, 86)), ((0.5, 4),)
)
_CHEAP_THRESHOLD = 1e-6
_FINE_CHANGE, _CHEAP_CHANGE = 0.03, 1.0  # the largest that single precision may take
_WELL_CONDITIONED = 1e-6  # the overlap's smallest eigenvalue, whose inverse multiplies rounding

MOST_REMEMBERED = 1500
"""Up to so many functions, grids keep their density. Beyond, memory is dearer than that saves."""


class KohnSham:
    """The energy of one geometry. `extra` are further terms, such as dispersion."""

    def __init__(
        self,
        system: System,
        functional: Functional,
        settings: Settings,
        spins: int,
        extra: list[Term],
    ) -> None:
        self.system, self._stage, self._smeared = system, system.stage, settings.smearing > 0
        system.recentred.tolerance = settings.residual_tolerance**2
        self.space = OrbitalSpace(
            system.damping.eigenvalues, system.damping.eigenvectors, system.ranks
        )
        with self._stage("one-electron integrals"):
            core: list[Term] = [Kinetic(system.basis), Nuclei(system.mol, system.potential)]
        self.fixed = [*core, system.atomic, *extra]
        cheap_level = _CHEAP_SPHERES_WITH_TAU if functional.components > TAU else _CHEAP_SPHERES
        coarse = system.grid(cheap_level, _CHEAP_THRESHOLD)
        with self._stage("grids"):
            pair_fit = PairFitHartree(system.fit, system.interaction, system.atoms, coarse)
        self.watch = FitWatch(system.recentred, pair_fit)
        semi_local = [ExchangeCorrelation(functional)] if functional.components else []
        fine = (
            [self._on_grid(system.grid(settings.grid), semi_local, _FINE_CHANGE)]
            if semi_local
            else []
        )
        cheap = self._on_grid(coarse, [*semi_local, pair_fit], _CHEAP_CHANGE)
        self.anchored = [Anchored(Sum([*fine, system.recentred]), cheap)]
        if functional.non_local:
            grids = (system.grid(level, _CHEAP_THRESHOLD) for level in (FINE_SPHERES, TINY_SPHERES))
            self.anchored.append(Anchored(*(NonLocalCorrelation(own, functional) for own in grids)))
        self.exchange = hybrid_exchange(system, functional, settings, spins)
        self.surroundings = Surroundings(system, settings, pair_fit.fields)
        for part in (self.exchange, self.surroundings):
            self.fixed += part.fixed
            self.anchored += part.anchored
        self._latest: list[Contribution] = []
        self._total, self.trust = combined([]), Trust()
        solvent = self.surroundings.solvent
        method = functional, settings.grid, settings.exchange, spins, len(self.anchored)
        self._subject = system.basis.atoms, system.fit.auxiliary.atoms, method, solvent

    def __call__(self, density: Floats) -> Contribution:
        """The energies by part, and the Fock matrix over the orthonormal functions."""
        with self._stage("cheap builds"):
            self._latest.clear()
            self._latest += (term(density) for term in self.anchored)
            whole = combined(itertools.chain((term(density) for term in self.fixed), self._latest))
            self._total = Contribution(whole.energies, self.space.operator(whole.matrix))
            return self._total

    def refine(self, density: Floats) -> tuple[Contribution, Floats]:
        """The same from the fine terms, and the change of the matrix. The anchors move here.

        `density` must be that of the last call.
        """
        with self._stage("fine builds"):
            change = combined(term.move_to(density, self._latest.pop(0)) for term in self.anchored)
            matrix = self.space.operator(np.broadcast_to(change.matrix, density.shape))
            self._total = combined([self._total, Contribution(change.energies, matrix)])
            return self._total, matrix

    def anchor_at(self, density: Floats) -> Contribution:
        """The fine terms at any density, where the anchors then are."""
        self(density)
        return self.refine(density)[0]

    def lessons(self) -> Lessons | None:
        """What `learn` takes at another geometry, unless the cheap terms have been given up."""
        if self.anchored[0].is_abandoned:
            return None
        offsets, shift = (
            [own.offset for own in self.anchored],
            self.system.recentred.recentring.shift,
        )
        return Lessons(self._subject, self.system.basis.centres, offsets, shift, self.trust)

    def learn(self, lessons: Lessons | None) -> bool:
        """Start from what another calculation found, and say whether that applies here."""
        if lessons is None or not lessons.apply_to(self._subject, self.system.basis.centres):
            return False
        for term, offset in zip(self.anchored, lessons.offsets, strict=True):
            term.offset = offset
        self.system.recentred.recentring.start_from(lessons.shift)
        self.trust = dataclasses.replace(lessons.trust)
        return True

    def abandon_cheap(self) -> None:
        """Iterate on the fine terms from now on."""
        for term in self.anchored:
            term.abandon_cheap()

    def runs_away(self, density: Floats) -> bool:
        """Whether the errors of the fit drive the SCF at this density."""
        return self.watch.runs_away(density)

    def stiffen(self) -> bool:
        """Damp the fit more strongly, and say whether that was still possible."""
        return self.watch.stiffen()

    def forces(self, density: Floats, fock: Floats) -> Floats:
        """Minus the gradient of the energy at its minimum, with the orbitals kept orthonormal."""
        space, basis = self.space, self.system.basis
        with self._stage("forces"):
            weighted = _energy_weighted(space.orthonormal_density(density), fock, self._smeared)
            weights = space.over_basis(weighted)
            gradient = sum(term.gradient(density) for term in [*self.fixed, *self.anchored])
            return -gradient - integrals.forces(integrals.overlap, basis, weights=weights)

    def _on_grid(self, grid: Grid, terms: Sequence[LocalTerm], largest_change: float) -> OnGrid:
        is_well_conditioned = self.system.damping.eigenvalues[0] > _WELL_CONDITIONED
        if is_well_conditioned and self.space.size <= MOST_REMEMBERED:
            return ChangesOnGrid(grid, terms, largest_change)
        return OnGrid(grid, terms)


def _energy_weighted(density: Floats, fock: Floats, smeared: bool) -> Floats:
    """Σ n ε |ψ><ψ|. DFD keeps the residual out of it, but holds for whole occupations alone."""
    product = density @ fock if smeared else density @ fock @ density * (len(density) / 2)
    return 0.5 * (product + product.mT).sum(axis=0)
