"""The energy of the molecule in the field of the charges that it induces in the continuum."""

from __future__ import annotations

from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.points import as_block
from integrals.potential import ChargeCoulomb, Charges
from integrals.potential.products import Products
from lri import DampedFit
from lri.fields import Fields
from scf.terms.hartree.atoms import SphericalAtoms
from scf.terms.solvent.response import Response
from scf.terms.solvent.surface import GROUP
from scf.terms.term import Contribution, total_of


class ReactionField:
    """The fine term, with the exact potential of the density."""

    def __init__(self, mol: Any, products: Products, response: Response) -> None:
        self._response, self._points = response, response.surface.charges
        self._nuclei, self._numbers = Charges(mol.atom_coords()), mol.atom_charges().astype(float)
        self._of_nuclei = self._points.potential(self._nuclei, self._numbers)
        self._coulomb = ChargeCoulomb(products, self._points)

    def __call__(self, density: Floats) -> Contribution:
        energy, charges = self._respond(density)
        return Contribution({"solvent": energy}, self._coulomb.matrix(-charges))

    def gradient(self, density: Floats) -> Floats:
        """The functions, the nuclei and the surface move."""
        charges, points, numbers = self._respond(density)[1], self._points, self._numbers
        gradient, by_point = self._coulomb.gradients(-charges, total_of(density))
        gradient += numbers[:, None] * self._nuclei.gradient(points, charges)
        by_point += charges[:, None] * points.gradient(self._nuclei, numbers)
        return gradient + self._response.surface.gradient(by_point) + self._response.gradient()

    def _respond(self, density: Floats) -> tuple[float, Floats]:
        return self._response(self._of_nuclei - self._coulomb.potential(total_of(density)))


class FittedReactionField:
    """The cheap term, with the potential of the pair fit. It gives no forces."""

    def __init__(
        self, mol: Any, atoms: SphericalAtoms, fit: DampedFit, fields: Fields, response: Response
    ) -> None:
        self._fit, self._fields, self._response = fit, fields, response
        points = response.surface.charges
        self._groups = [slice(start, start + GROUP) for start in range(0, len(points), GROUP)]
        self._blocks = [as_block(points.centres[own], GROUP) for own in self._groups]
        of_nuclei = points.potential(Charges(mol.atom_coords()), mol.atom_charges())
        clouds = Fields(atoms.clouds).at_points(np.ones(atoms.clouds.size), points.centres)
        self._of_atoms = of_nuclei - clouds[1]

    def __call__(self, density: Floats) -> Contribution:
        fields, sums = self._fields, ThreadSums(self._fields.size)
        amplitudes = fields.amplitudes(self._fit.coefficients(total_of(density)))
        parts = parallel_map(lambda own: fields.evaluate(amplitudes, own)[1].copy(), self._blocks)
        potential = self._of_atoms - np.concatenate(parts)[: len(self._of_atoms)]
        energy, charges = self._response(potential)
        weights = np.pad(-charges[None], ((1, 0), (0, -len(charges) % GROUP)))

        def add(number: int) -> None:
            fields.accumulate(weights[:, self._groups[number]], self._blocks[number], sums.own)

        parallel_map(add, range(len(self._blocks)))
        return Contribution({"solvent": energy}, self._fit.matrix(fields.integrals(sums.total())))

    def gradient(self, density: Floats) -> Floats:
        """Forces come from the fine term."""
        raise NotImplementedError
