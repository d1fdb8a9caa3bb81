"""Which terms make up the energy of a method. A new term is listed here."""

from __future__ import annotations

from collections.abc import Sequence

from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.model import grids
from scf.model.hybrid import exchange_terms
from scf.model.kohn_sham import KohnSham
from scf.model.surroundings import external_terms, solvent_terms
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic, Nuclei
from scf.terms.dispersion import corrections
from scf.terms.grid import Grid
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.on_grid import LocalTerm, OnGrid
from scf.terms.term import Approximated, Sum, Term
from scf.terms.xc import ExchangeCorrelation

SEMI_LOCAL = "semi-local"
"""The name of the Hartree and exchange-correlation terms, which share a stand-in."""

# The largest change of an element of the density matrix that a grid takes in single precision.
_FINE_STEP, _COARSE_STEP = 0.03, 1.0
_WELL_CONDITIONED = 1e-6  # the overlap's smallest eigenvalue, whose inverse multiplies rounding


def kohn_sham_of(
    system: System, functional: Functional, settings: Settings, electrons: tuple[int, ...]
) -> KohnSham:
    """The energy of these electrons by this method."""
    if max(electrons) * len(electrons) > 2 * system.space.size:
        raise InputError("the basis has too few independent functions for the electrons")
    with system.stage("one-electron integrals"):
        terms: list[Term] = [Kinetic(system.basis), Nuclei(system.mol, system.potential)]
    terms += [system.atomic_hartree, *corrections(system.mol, functional)]
    approximated = {SEMI_LOCAL: _semi_local(system, functional, settings)}
    if functional.non_local:
        fine, cheap = (
            NonLocalCorrelation(system.loose_grid(level), functional) for level in grids.NON_LOCAL
        )
        approximated["non-local"] = Approximated(fine, cheap)
    for more_terms, more_approximated in (
        exchange_terms(system, functional, settings, len(electrons)),
        (external_terms(system, settings), {}),
        solvent_terms(system, settings),
    ):
        terms += more_terms
        approximated |= more_approximated
    return KohnSham(system, terms, approximated, electrons)


def _semi_local(system: System, functional: Functional, settings: Settings) -> Approximated:
    """The re-centred fit and the chosen grid. The pair fit on a coarse grid stands in for them."""
    xc = [ExchangeCorrelation(functional)] if functional.components else []
    hartree = system.pair_fit_hartree
    cheap = _on_grid(system, hartree.grid, [*xc, hartree], _COARSE_STEP)
    fine = [_on_grid(system, system.grid(settings.grid), xc, _FINE_STEP)] if xc else []
    return Approximated(Sum([*fine, system.recentred_hartree]), cheap)


def _on_grid(system: System, grid: Grid, terms: Sequence[LocalTerm], step: float) -> OnGrid:
    is_small = system.space.size <= system.thresholds.single_precision_up_to
    is_well_conditioned = system.damping.eigenvalues.min() > _WELL_CONDITIONED
    return OnGrid(grid, terms, step if is_small and is_well_conditioned else 0.0)
