"""The terms of what lies around the molecule: a solvent, charges or a field."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from lri.fields import Fields
from scf.inputs.solvents import Solvent, solvent_of
from scf.model.system import System
from scf.settings import Settings
from scf.terms.external import Embedding, UniformField
from scf.terms.term import Anchored, Term

_POINTS = {"cpcm": 302, "iefpcm": 302, "smd": 590}  # on each sphere, as in PySCF
_CHEAP_POINTS = 50
_MARGIN = 0.1  # of the SCF's tolerance, for the error of the surface charges


class Surroundings:
    """Terms for `KohnSham`. `fields` are those of the system's auxiliary functions."""

    def __init__(self, system: System, settings: Settings, fields: Fields) -> None:
        self.fixed: list[Term] = []
        self.anchored: list[Anchored] = []
        self.solvent, self._embedding = solvent_of(settings), None
        if settings.point_charges is not None:
            products = system.recentred.three_centre.products
            with system.stage("point charges"):
                self._embedding = Embedding(system.mol, products, settings.point_charges)
            self.fixed.append(self._embedding)
        if settings.electric_field is not None:
            field = np.array(settings.electric_field)
            self.fixed.append(UniformField(system.mol, system.basis, field))
        if self.solvent:
            with system.stage("solvent surface"):
                tolerance = (_MARGIN * settings.residual_tolerance) ** 2
                self._add_solvent(system, self.solvent, fields, tolerance)

    @property
    def charge_forces(self) -> Floats | None:
        """Those on the point charges, once the atoms' forces have been computed."""
        return self._embedding.forces if self._embedding else None

    def _add_solvent(
        self, system: System, solvent: Solvent, fields: Fields, tolerance: float
    ) -> None:
        """A conductor with few points stands in for every model."""
        from scf.terms.solvent.reaction_field import FittedReactionField, ReactionField
        from scf.terms.solvent.response import Conductor, IntegralEquation, Response
        from scf.terms.solvent.surface import Surface, radii_for
        from scf.terms.solvent.tension import surface_tension

        mol, ranks, epsilon = system.mol, system.ranks, solvent.dielectric_constant
        surface, rough = (
            Surface(system.basis.centres, radii_for(mol, solvent), count, ranks)
            for count in (_POINTS[solvent.model], _CHEAP_POINTS)
        )
        fine: Response
        if solvent.model == "cpcm":
            share = (epsilon - 1) / epsilon
            fine = Conductor(surface, share, tolerance, ranks)
        else:
            share = (epsilon - 1) / (epsilon + 0.5)
            fine = IntegralEquation(surface, (epsilon - 1) / (epsilon + 1), tolerance, ranks)
        exact = ReactionField(mol, system.recentred.three_centre.products, fine)
        cheap = Conductor(rough, share, tolerance, ranks)
        self.anchored.append(
            Anchored(exact, FittedReactionField(mol, system.atoms, system.fit, fields, cheap))
        )
        if solvent.name and solvent.model == "smd":
            self.fixed.append(surface_tension(mol, solvent.name))
