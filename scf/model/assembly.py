"""Which terms make up the energy of a method. A new term is listed here."""

from __future__ import annotations

from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.model import grids
from scf.model.hybrid import exchange_terms
from scf.model.kohn_sham import KohnSham
from scf.model.surroundings import external_terms, solvent_terms
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic
from scf.terms.dispersion import corrections
from scf.terms.exchange.seminumerical import interaction_of
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.relativity import ScalarRelativity
from scf.terms.term import Approximated, Term
from scf.terms.xc import ExchangeCorrelation

SEMI_LOCAL = "semi-local"
"""The name of the Hartree and exchange-correlation terms, which share a stand-in."""


def kohn_sham_of(
    system: System, functional: Functional, settings: Settings, electrons: tuple[int, ...]
) -> KohnSham:
    """The energy of these electrons by this method."""
    if max(electrons) * len(electrons) > 2 * system.space.fewest:
        raise InputError("the basis has too few independent functions for the electrons")
    with system.stage("one-electron integrals"):
        terms: list[Term] = [Kinetic(system.basis, system.supercell)]
    terms += [*system.nuclear_terms(), *corrections(system.mol, functional)]
    if settings.x2c:
        terms.append(ScalarRelativity(system.mol))
    xc = [ExchangeCorrelation(functional)] if functional.components else []
    approximated = {SEMI_LOCAL: Approximated(system.fine_term(xc), system.cheap_term(xc))}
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
    return KohnSham(system, terms, approximated, electrons, exchange=interaction_of(functional))
