"""The terms that make up a hybrid's exact exchange, by each route."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.axial import TILE, PointPotentials
from lri import LocalFit
from lri.auxiliary.generated import EXCHANGE_RECIPE, generate
from scf.inputs.functionals import Functional
from scf.model.system import System
from scf.settings import Settings
from scf.terms.exchange.atomic_error import AtomicGridError
from scf.terms.exchange.fitted import FittedExchange
from scf.terms.exchange.four_centre import FourCentreExchange
from scf.terms.exchange.seminumerical import GridExchange, Screening, interaction_of
from scf.terms.exchange.term import ExactExchange
from scf.terms.exchange.well_conditioned import WellConditioned
from scf.terms.grid.atomic import Level, Spheres
from scf.terms.term import Anchored, SeldomAnchored, Term

FINE_SPHERES = Spheres(
    (24, 30, 36, 45), ((26, 86, 110, 50), (50, 110, 194, 110)), ((0.3, 0.8, 8), (0.25, 0.6, 6))
)
"""2,200 points for hydrogen and 3,800 for carbon."""

DENSE_SPHERES = Spheres(
    (28, 36, 42, 50), ((26, 86, 194, 86), (50, 146, 302, 146)), FINE_SPHERES.zones
)
"""For a large share at short range, whose forces would else be off by 3e-5 hartree/bohr."""

TINY_SPHERES = Spheres((8, 12, 15, 18), ((14, 26), (14, 38), (26, 38)), ((0.5,),))
"""160 points for hydrogen and 350 for carbon. They give a change of K to about 1%."""

FINE_SCREENING, _TINY_SCREENING = Screening(1e-6, 1e-10), Screening(5e-6, 1.0)
NEGLIGIBLE_PRODUCT, NEGLIGIBLE_ORBITAL = 1e-9, 1e-7
_NEAR = 1000.0  # the tiny grid is trusted with changes of so many tolerances, per share of exchange
_LARGE_SHARE = 0.3
_ANALYTIC_UP_TO = 60  # functions; so few four-centre integrals cost less than a grid
_FITTED_PAIR_THRESHOLD, _FITTED_DAMPING = 1e-5, 1e-3


@dataclass
class Exchange:
    """Terms for `KohnSham`, and the one among them whose builds count."""

    fixed: list[Term] = field(default_factory=list)
    anchored: list[Anchored] = field(default_factory=list)
    exact: ExactExchange | None = None

    @property
    def builds(self) -> int:
        """How often exact exchange was built in full."""
        return self.exact.builds if self.exact else 0


def hybrid_exchange(
    system: System, functional: Functional, settings: Settings, spins: int
) -> Exchange:
    """The terms of the route that `settings` ask for. A pure functional has none."""
    if not functional.is_hybrid:
        return Exchange()
    tolerance = settings.residual_tolerance
    with system.stage("exchange set-up"):
        if settings.exchange == "local":
            atoms = np.array([system.atoms.density / spins] * spins)
            return _fitted(system, functional, tolerance, atoms)
        grids = Grids(system, functional)
        rough, damping = grids.on(TINY_SPHERES, _TINY_SCREENING), system.damping
        tiny = ExactExchange(WellConditioned(rough, damping.eigenvalues, damping.eigenvectors))
        if settings.exchange == "analytic" or system.basis.size <= _ANALYTIC_UP_TO:
            exact = _four_centre(system, functional, tolerance)
            return Exchange([], [Anchored(exact, tiny)], exact)
        spheres = DENSE_SPHERES if abs(functional.short_range) > _LARGE_SHARE else FINE_SPHERES
        fine = grids.on(spheres, FINE_SCREENING)
        exact = ExactExchange(fine)
        term = SeldomAnchored(exact, tiny, _nearness(system, functional, tolerance))
        mended = AtomicGridError(fine, system.basis, system.atoms.density, grids.interaction)
        return Exchange([mended], [term], exact)


def _four_centre(system: System, functional: Functional, tolerance: float) -> ExactExchange:
    return ExactExchange(FourCentreExchange(system.mol, functional, system.ranks, tolerance))


def _fitted(system: System, functional: Functional, tolerance: float, atoms: Floats) -> Exchange:
    """The pair fits give the change from the spherical atoms, whose exchange is exact."""
    basis, exact = system.basis, _four_centre(system, functional, tolerance)
    aux = integrals.Basis([generate(atom, EXCHANGE_RECIPE) for atom in basis.atoms], basis.centres)
    fit = LocalFit(
        basis, aux, threshold=_FITTED_PAIR_THRESHOLD, cache=system.cache, ranks=system.ranks
    )
    term = Anchored(
        exact, FittedExchange(fit, system.damping.with_tau(_FITTED_DAMPING), functional)
    )
    term.move_to(atoms)
    return Exchange([term], [], exact)


class Grids:
    """Exchange on any grid, for one molecule and functional."""

    def __init__(self, system: System, functional: Functional) -> None:
        self.system, self.interaction = system, interaction_of(functional)
        self._potentials = PointPotentials(system.basis, self.interaction, NEGLIGIBLE_PRODUCT)

    def on(self, level: Level, screening: Screening) -> GridExchange:
        """The matrix on this grid."""
        grid = self.system.grid(level, NEGLIGIBLE_ORBITAL, TILE)
        return GridExchange(grid, self._potentials, screening)


def _nearness(system: System, functional: Functional, tolerance: float) -> Callable[[Floats], bool]:
    share = max(abs(functional.short_range), 0.5 * abs(functional.long_range))

    def is_near(change: Floats) -> bool:
        product = change @ integrals.overlap(system.basis)
        distance = np.sqrt(abs(np.vdot(product, product.mT)))
        return system.ranks.agree(bool(share * distance < _NEAR * tolerance))

    return is_near
