"""The energy of the molecule in the field of the charges that it induces in the continuum."""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.points import as_block
from integrals.potential import ChargeCoulomb, Charges
from integrals.potential.products import Products
from lri import DampedFit
from lri.fields import Fields, FieldsOnBlocks
from scf.terms.accelerator import OFF, Accelerator
from scf.terms.hartree.atoms import SphericalAtoms
from scf.terms.hartree.pair_fit import pair_fit
from scf.terms.solvent.response import Polarisation, Response
from scf.terms.solvent.surface import GROUP
from scf.terms.term import Contribution, total_of


class ReactionField:
    """The fine term, with the exact potential of the density."""

    def __init__(self, mol: Any, products: Products, response: Response) -> None:
        self._response, self._points = response, response.surface.charges
        self._nuclei, self._numbers = Charges(mol.atom_coords()), mol.atom_charges().astype(float)
        self._of_nuclei = self._points.potential(self._nuclei, self._numbers)
        self._coulomb = ChargeCoulomb(products, self._points)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        induced = self._respond(density, accelerator)
        return Contribution({"solvent": induced.energy}, self._coulomb.matrix(-induced.charges))

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The functions, the nuclei and the surface move."""
        induced, points, numbers = self._respond(density, accelerator), self._points, self._numbers
        gradient, by_point = self._coulomb.gradients(-induced.charges, total_of(density))
        gradient += numbers[:, None] * self._nuclei.gradient(points, induced.charges)
        by_point += induced.charges[:, None] * points.gradient(self._nuclei, numbers)
        return gradient + self._response.surface.gradient(by_point) + induced.gradient()

    def _respond(self, density: Floats, accelerator: Accelerator) -> Polarisation:
        potential = self._of_nuclei - self._coulomb.potential(total_of(density))
        return self._response(potential, accelerator)


class FittedReactionField:
    """The cheap term, with the potential of the pair fit. It gives no forces."""

    def __init__(
        self, mol: Any, atoms: SphericalAtoms, fit: DampedFit, fields: Fields, response: Response
    ) -> None:
        self._fit, self._response, points = fit, response, response.surface.charges
        groups = np.split(points.centres, range(GROUP, len(points), GROUP))
        self._fields = FieldsOnBlocks(fields, [as_block(group, GROUP) for group in groups])
        of_nuclei = points.potential(Charges(mol.atom_coords()), mol.atom_charges())
        clouds = Fields(atoms.clouds).at_points(np.ones(atoms.clouds.size), points.centres)
        self._of_atoms = of_nuclei - clouds[1]

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        count = len(self._of_atoms)
        of_change = self._fields.values(pair_fit(self._fit, density, accelerator))[1, :count]
        induced = self._response(self._of_atoms - of_change, accelerator)
        weights = np.pad(-induced.charges[None], ((1, 0), (0, -count % GROUP)))
        matrix = self._fit.matrix(self._fields.integrals(weights))
        return Contribution({"solvent": induced.energy}, matrix)
