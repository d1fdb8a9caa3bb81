"""The Kohn-Sham energy as a sum of terms, of which the costly ones have cheap stand-ins."""

from __future__ import annotations

import numpy as np

import integrals
from integrals.arrays import Floats
from lri import LocalFit
from lri.auxiliary.generated import EXCHANGE_RECIPE, generate
from scf.inputs.functionals import Functional
from scf.model.space import OrbitalSpace
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic, Nuclei
from scf.terms.dispersion import NonLocalCorrelation
from scf.terms.exchange import ExactExchange, FittedExchange
from scf.terms.hartree import FitWatch, PairFitHartree
from scf.terms.on_grid import OnGrid
from scf.terms.term import Anchored, Contribution, Sum, Term, combined
from scf.terms.xc import ExchangeCorrelation

_CHEAP_LEVEL = 0
_CHEAP_THRESHOLD = 1e-6
_NON_LOCAL_LEVEL = 3  # PySCF's default, whatever the level of the semi-local part
_EXCHANGE_PAIR_THRESHOLD = 1e-5
_EXCHANGE_DAMPING = 1e-3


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
            levels = _NON_LOCAL_LEVEL, _CHEAP_LEVEL
            self.anchored.append(
                Anchored(*(NonLocalCorrelation(system.mol, functional, n) for n in levels))
            )
        self.exact_exchange: ExactExchange | None = None
        if functional.is_hybrid:
            exchange = self._exchange(functional, spins, settings.residual_tolerance)
            (self.fixed if settings.exchange == "local" else self.anchored).append(exchange)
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

    def _exchange(self, functional: Functional, spins: int, tolerance: float) -> Anchored:
        system, basis = self.system, self.system.basis
        with self._stage("exchange fits"):
            kinds = [generate(atom, EXCHANGE_RECIPE) for atom in basis.atoms]
            aux = integrals.Basis(kinds, basis.centres)
            fit = LocalFit(
                basis,
                aux,
                threshold=_EXCHANGE_PAIR_THRESHOLD,
                cache=system.cache,
                ranks=system.ranks,
            )
            cheap = FittedExchange(fit, system.damping.with_tau(_EXCHANGE_DAMPING), functional)
            self.exact_exchange = ExactExchange(system.mol, functional, system.ranks, tolerance)
            exchange = Anchored(self.exact_exchange, cheap)
        with self._stage("fine builds"):
            exchange.move_to(np.array([system.atoms.density / spins] * spins))
        return exchange


def _energy_weighted(density: Floats, fock: Floats, smeared: bool) -> Floats:
    """Σ n ε |ψ><ψ|. DFD keeps the residual out of it, but holds for whole occupations alone."""
    product = density @ fock if smeared else density @ fock @ density * (len(density) / 2)
    return 0.5 * (product + product.mT).sum(axis=0)
