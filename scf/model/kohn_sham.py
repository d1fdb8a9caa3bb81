"""The Kohn-Sham energy as a sum of terms, of which the costly ones have cheap stand-ins."""

from __future__ import annotations

import integrals
from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.model.hybrid import FINE_SPHERES, TINY_SPHERES, hybrid_exchange
from scf.model.space import OrbitalSpace
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic, Nuclei
from scf.terms.hartree import FitWatch, PairFitHartree
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.on_grid import OnGrid
from scf.terms.term import Anchored, Contribution, Sum, Term, combined
from scf.terms.xc import ExchangeCorrelation

_CHEAP_LEVEL = 0
_CHEAP_THRESHOLD = 1e-6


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
        coarse = system.grid(_CHEAP_LEVEL, _CHEAP_THRESHOLD)
        with self._stage("grids"):
            pair_fit = PairFitHartree(system.fit, system.interaction, system.atoms, coarse)
        self.watch = FitWatch(system.recentred, pair_fit)
        semi_local = [ExchangeCorrelation(functional)] if functional.components else []
        fine = [OnGrid(system.grid(settings.grid), semi_local)] if semi_local else []
        self.anchored = [
            Anchored(Sum([*fine, system.recentred]), OnGrid(coarse, [*semi_local, pair_fit]))
        ]
        if functional.non_local:
            grids = (system.grid(level, _CHEAP_THRESHOLD) for level in (FINE_SPHERES, TINY_SPHERES))
            self.anchored.append(Anchored(*(NonLocalCorrelation(own, functional) for own in grids)))
        self.exchange = hybrid_exchange(system, functional, settings, spins)
        self.fixed += self.exchange.fixed
        self.anchored += self.exchange.anchored
        self._latest: list[Contribution] = []
        self._latest_fixed = combined([])

    def __call__(self, density: Floats) -> Contribution:
        """The energies by part, and the Fock matrix over the orthonormal functions."""
        with self._stage("cheap builds"):
            self._latest_fixed = combined(term(density) for term in self.fixed)
            self._latest = [term(density) for term in self.anchored]
            return self._total()

    def refine(self, density: Floats) -> Contribution:
        """The same from the fine terms, at the density of the last call. The anchors move there."""
        with self._stage("fine builds"):
            pairs = zip(self.anchored, self._latest, strict=True)
            self._latest = [term.move_to(density, current) for term, current in pairs]
            return self._total()

    def anchor_at(self, density: Floats) -> Contribution:
        """`refine`, at any density."""
        self(density)
        return self.refine(density)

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
            weights = space.functions @ weighted @ space.functions.T
            gradient = sum(term.gradient(density) for term in [*self.fixed, *self.anchored])
            return -gradient - integrals.forces(integrals.overlap, basis, weights=weights)

    def _total(self) -> Contribution:
        whole = combined([self._latest_fixed, *self._latest])
        return Contribution(whole.energies, self.space.operator(whole.matrix))


def _energy_weighted(density: Floats, fock: Floats, smeared: bool) -> Floats:
    """Σ n ε |ψ><ψ|. DFD keeps the residual out of it, but holds for whole occupations alone."""
    product = density @ fock if smeared else density @ fock @ density * (len(density) / 2)
    return 0.5 * (product + product.mT).sum(axis=0)
