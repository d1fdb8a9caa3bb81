"""Which terms make up the energy of a method. A new term is listed here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from integrals.arrays import Floats
from scf.errors import InputError
from scf.inputs.functionals import Functional
from scf.inputs.point_charges import PointCharges
from scf.inputs.surroundings import Solvent, solvent_of
from scf.model import grids
from scf.model.hybrid import exchange_terms
from scf.model.kohn_sham import KohnSham
from scf.model.system import System
from scf.settings import Settings
from scf.terms.core import Kinetic
from scf.terms.dispersion import corrections
from scf.terms.exchange.seminumerical import interaction_of
from scf.terms.external import Embedding, UniformField
from scf.terms.non_local import NonLocalCorrelation
from scf.terms.relativity import ScalarRelativity
from scf.terms.term import Approximated, Term
from scf.terms.xc import ExchangeCorrelation

SEMI_LOCAL = "semi-local"
"""The name of the Hartree and exchange-correlation terms, which share a stand-in."""

_POINTS = {"cpcm": 302, "iefpcm": 302, "smd": 590}  # on each sphere, as in PySCF
_CHEAP_POINTS = 50
_MARGIN = 0.1  # of the SCF's tolerance, for the error of the surface charges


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


def external_terms(system: System, settings: Settings) -> list[Term]:
    """Those of embedding charges and of a uniform field."""
    terms: list[Term] = []
    if settings.point_charges is not None:
        with system.stage("point charges"):
            terms.append(
                Embedding(system.mol, system.three_centre.products, settings.point_charges)
            )
    if settings.electric_field is not None:
        terms.append(UniformField(system.mol, system.basis, np.array(settings.electric_field)))
    return terms


def forces_on_charges(
    terms: Iterable[Term], approximated: Mapping[str, Approximated], density: Floats
) -> Floats | None:
    """Those on the embedding charges, if there are any. A solvent adds to them."""
    every = [*terms, *(pair.fine for pair in approximated.values())]
    if not any(isinstance(term, Embedding) for term in every):
        return None
    acting = (getattr(term, "forces_on_charges", None) for term in every)
    return np.sum([forces(density) for forces in acting if forces], axis=0)


def solvent_terms(system: System, settings: Settings) -> tuple[list[Term], dict[str, Approximated]]:
    """SMD's surface tension, and the reaction field."""
    if not (solvent := solvent_of(settings)):
        return [], {}
    from scf.terms.solvent.tension import surface_tension

    with system.stage("solvent surface"):
        terms: list[Term] = []
        if solvent.name and solvent.model == "smd":
            terms.append(surface_tension(system.mol, solvent.name))
        return terms, {"solvent": _reaction_field(system, solvent, settings.point_charges)}


def _reaction_field(system: System, solvent: Solvent, charges: PointCharges | None) -> Approximated:
    """A conductor with few points stands in for every model."""
    from scf.terms.solvent.reaction_field import FittedReactionField, ReactionField
    from scf.terms.solvent.response import Conductor, IntegralEquation, Response
    from scf.terms.solvent.surface import Surface, radii_for

    mol, permittivities = system.mol, (solvent.dielectric_constant, solvent.optical)
    tolerance = (_MARGIN * system.tolerance) ** 2
    surface, coarse = (
        Surface(system.basis.centres, radii_for(mol, solvent), count, system.ranks)
        for count in (_POINTS[solvent.model], _CHEAP_POINTS)
    )

    @cache
    def fine(optical: bool) -> Response:
        epsilon = permittivities[optical]
        if solvent.model == "cpcm":
            return Conductor(surface, (epsilon - 1) / epsilon, tolerance)
        return IntegralEquation(surface, (epsilon - 1) / (epsilon + 1), tolerance)

    @cache
    def cheap(optical: bool) -> Response:
        epsilon, offset = permittivities[optical], 0.5 * (solvent.model != "cpcm")
        return Conductor(coarse, (epsilon - 1) / (epsilon + offset), tolerance)

    return Approximated(
        ReactionField(mol, system.three_centre.products, fine, charges),
        FittedReactionField(mol, system.atoms, system.fit, system.coarse_fields, cheap, charges),
    )
