"""The terms that make up a hybrid's exact exchange, by each route."""

from __future__ import annotations

from functools import cached_property

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.point_potentials import TILE, PointPotentials
from lri import LocalFit
from lri.auxiliary import EXCHANGE_RECIPE, generate
from scf.inputs.functionals import Functional
from scf.model import grids
from scf.model.kohn_sham import KohnSham
from scf.model.system import System
from scf.settings import Settings
from scf.terms.exchange.atomic_error import AtomicGridError
from scf.terms.exchange.fitted import FittedExchange
from scf.terms.exchange.four_centre import FourCentreExchange
from scf.terms.exchange.seminumerical import GridExchange, Screening, interaction_of
from scf.terms.exchange.term import ExactExchange, WellConditioned
from scf.terms.grid.atomic import Level, smallest_exponent
from scf.terms.term import Approximated, Term

EXCHANGE = "exchange"
"""Its name among the approximated terms."""

COARSE_SCREENING = Screening(5e-6, 1.0)
_USUAL_EIGENVALUE = 2e-3  # the smallest of a crystal's overlap
_ROUNDING = 1e-8  # what single precision may leave of a product on a tile
_LARGE_SHARE = 0.3  # at short range; the forces would be off by 3e-5 hartree/bohr on the usual grid
_VERY_DIFFUSE = 0.015  # bohr⁻²
_FITTED_PAIR_OVERLAP, _FITTED_DAMPING = 1e-5, 1e-3


def exchange_terms(
    system: System, functional: Functional, settings: Settings, spins: int
) -> tuple[list[Term], dict[str, Approximated]]:
    """The terms of the route that `settings` ask for. A pure functional has none."""
    if not functional.is_hybrid:
        return [], {}
    limits = system.thresholds
    with system.stage("exchange set-up"):
        if settings.exchange == "local":
            return [_fitted(system, functional, spins)], {}
        on_grids = ExchangeOnGrids(system, functional)
        screening = Screening(limits.exchange_matrix, limits.exchange_energy)
        if system.supercell.is_periodic:
            return [], {EXCHANGE: _in_crystal(system, on_grids, settings.grid, screening)}
        terms, fine, radius = _in_molecule(system, functional, settings, on_grids, screening)
        has_stand_in = system.coarse_level is not None
        cheap = on_grids.stand_in(grids.COARSE_EXCHANGE, COARSE_SCREENING) if has_stand_in else fine
        return terms, {EXCHANGE: Approximated(fine, cheap, radius)}


def _in_molecule(
    system: System,
    functional: Functional,
    settings: Settings,
    on_grids: ExchangeOnGrids,
    screening: Screening,
) -> tuple[list[Term], ExactExchange, float]:
    """A correction if the fine term needs one, that term, and the radius of its anchor."""
    limits = system.thresholds
    if settings.exchange == "analytic" or system.basis.size <= limits.analytic_exchange_up_to:
        return [], _four_centre(system, functional), 0.0
    is_hard = _has_ghosts_or_very_diffuse_functions(system)
    is_dense = is_hard or abs(functional.short_range) > _LARGE_SHARE
    fine = on_grids(grids.DENSE_EXCHANGE if is_dense else grids.EXCHANGE, screening)
    share = max(abs(functional.short_range), 0.5 * abs(functional.long_range))
    # The coarse grid does not follow the changes in such functions closely enough.
    radius = 0.0 if is_hard else limits.exchange_radius * system.tolerance / share
    correction = AtomicGridError(fine, system.basis, system.atoms.density, on_grids.interaction)
    return [correction], ExactExchange(fine), radius


def exchange_error(model: KohnSham, density: Floats) -> float | None:
    """An estimate of the exchange grid's error, in hartree. None if there is no such grid."""
    term = model.approximated[EXCHANGE].fine if EXCHANGE in model.approximated else None
    if isinstance(term, ExactExchange) and isinstance(term.matrix, GridExchange):
        return term.matrix.error(density)
    return None


class ExchangeOnGrids:
    """Makes the exchange matrix of one system and functional on any grid."""

    def __init__(self, system: System, functional: Functional) -> None:
        self._system, self.interaction = system, interaction_of(functional)
        self._share = max(abs(functional.short_range), abs(functional.long_range))

    @cached_property
    def _potentials(self) -> PointPotentials:
        system, limits = self._system, self._system.thresholds
        return PointPotentials(
            system.basis,
            self.interaction,
            limits.exchange_product,
            supercell=system.supercell,
            single=limits.exchange_matrix >= _ROUNDING and system.is_well_conditioned,
        )

    def __call__(self, level: Level, screening: Screening) -> GridExchange:
        grid = self._system.grid(level, self._system.thresholds.exchange_overlap, TILE)
        # A point that stands for many has their weight, and need not be screened that much better.
        screening = Screening(*(limit * grid.copies**0.5 for limit in screening))
        kpoints = self._system.space.kpoints
        return GridExchange(grid, self._potentials, screening, self._share, kpoints)

    def stand_in(self, level: Level, screening: Screening) -> ExactExchange:
        """The cheap term on a coarse grid."""
        system, matrix = self._system, self(level, screening)
        spectrum = system.damping.eigenvalues, system.damping.eigenvectors
        return ExactExchange(WellConditioned(matrix, *spectrum, system.supercell))


def _in_crystal(
    system: System, on_grids: ExchangeOnGrids, level: int, screening: Screening
) -> Approximated:
    """What screening leaves out is divided by the overlap's eigenvalues, which are small there."""
    smallest = system.damping.eigenvalues.min()
    limit = screening.matrix * float(np.clip(smallest / _USUAL_EIGENVALUE, 0.03, 3.0))
    fine = on_grids(
        grids.for_crystal(level, grids.CRYSTAL_EXCHANGE), screening._replace(matrix=limit)
    )
    cheap = on_grids.stand_in(grids.COARSE_CRYSTAL_EXCHANGE, Screening(10 * limit, 1.0))
    return Approximated(ExactExchange(fine), cheap)


def _has_ghosts_or_very_diffuse_functions(system: System) -> bool:
    mol = system.mol
    smallest = min(smallest_exponent(mol, atom) for atom in range(mol.natm))
    return smallest < _VERY_DIFFUSE or not mol.atom_charges().all()


def _four_centre(system: System, functional: Functional) -> ExactExchange:
    return ExactExchange(FourCentreExchange(system.mol, functional, system.ranks, system.tolerance))


def _fitted(system: System, functional: Functional, spins: int) -> FittedExchange:
    """The pair fits give the change from the spherical atoms, whose exchange is exact."""
    basis, atoms = system.basis, np.array([system.atoms.density / spins] * spins)
    aux = integrals.Basis([generate(atom, EXCHANGE_RECIPE) for atom in basis.atoms], basis.centres)
    fit = LocalFit(
        basis, aux, threshold=_FITTED_PAIR_OVERLAP, cache=system.cache, ranks=system.ranks
    )
    fitted = FittedExchange(fit, system.damping.with_tau(_FITTED_DAMPING), functional)
    return fitted.anchored_at(_four_centre(system, functional)(atoms), atoms)
