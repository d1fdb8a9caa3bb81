"""The energy of the molecule in the field of the charges that it induces in the continuum."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.points import as_block
from integrals.potential import ChargeCoulomb, Charges
from integrals.potential.products import Products
from lri import DampedFit
from lri.fields import Fields, FieldsOnBlocks
from scf.inputs.point_charges import PointCharges
from scf.terms.accelerator import OFF, Accelerator
from scf.terms.hartree.atoms import SphericalAtoms
from scf.terms.hartree.pair_fit import pair_fit
from scf.terms.kernel import Changes
from scf.terms.solvent.response import Polarisation, Response
from scf.terms.solvent.surface import GROUP
from scf.terms.term import Contribution, total_of

Continuum = Callable[[bool], Response]
"""Gives the optical response of a solvent, or else the static one."""


class ReactionField:
    """The fine term, with the exact potential of the density.

    The continuum also answers any `embedding` charges, and so screens them. What they would gain
    from it without the molecule is left out, as is their energy with each other.
    """

    def __init__(
        self, mol: Any, products: Products, continuum: Continuum, embedding: PointCharges | None
    ) -> None:
        self._continuum, self._response = continuum, continuum(False)
        self._points = points = self._response.surface.charges
        self._nuclei, self._numbers = Charges(mol.atom_coords()), mol.atom_charges().astype(float)
        self._embedding, outside = embedding, _potential_of(embedding, points)
        self._of_nuclei = points.potential(self._nuclei, self._numbers) + outside
        self._alone = self._response(outside, OFF) if embedding else None
        self._coulomb = ChargeCoulomb(products, points)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        induced = self._respond(density, accelerator)
        energy = induced.energy - (self._alone.energy if self._alone else 0.0)
        return Contribution({"solvent": energy}, self._coulomb.matrix(-induced.charges))

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The functions, the nuclei and the surface move."""
        induced, points, numbers = self._respond(density, accelerator), self._points, self._numbers
        gradient, by_point = self._coulomb.gradients(-induced.charges, total_of(density))
        gradient += numbers[:, None] * self._nuclei.gradient(points, induced.charges)
        by_point += induced.charges[:, None] * points.gradient(self._nuclei, numbers)
        if self._alone and (given := self._embedding):
            field = points.gradient(Charges(given.positions, given.exponents), given.charges)
            by_point += (induced.charges - self._alone.charges)[:, None] * field
            gradient -= self._alone.gradient()
        return gradient + self._response.surface.gradient(by_point) + induced.gradient()

    def forces_on_charges(self, density: Floats) -> Floats:
        """Those of the charges that the molecule induces."""
        given, alone = self._embedding, self._alone
        assert given
        assert alone
        induced = self._respond(density, OFF).charges - alone.charges
        field = Charges(given.positions, given.exponents).gradient(self._points, induced)
        return -given.charges[:, None] * field

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """The field of the charges that each change induces."""

        def respond(change: Floats) -> Floats:
            induced = self._continuum(changes.optical)(self._coulomb.potential(change), OFF)
            return self._coulomb.matrix(induced.charges)

        return changes.through_charge(respond)

    def _respond(self, density: Floats, accelerator: Accelerator) -> Polarisation:
        potential = self._of_nuclei - self._coulomb.potential(total_of(density))
        return self._response(potential, accelerator)


class FittedReactionField:
    """The cheap term, with the potential of the pair fit. It gives no forces."""

    def __init__(
        self,
        mol: Any,
        atoms: SphericalAtoms,
        fit: DampedFit,
        fields: Fields,
        continuum: Continuum,
        embedding: PointCharges | None,
    ) -> None:
        self._fit, self._continuum, points = fit, continuum, continuum(False).surface.charges
        groups = np.split(points.centres, range(GROUP, len(points), GROUP))
        self._fields = FieldsOnBlocks(fields, [as_block(group, GROUP) for group in groups])
        of_nuclei = points.potential(Charges(mol.atom_coords()), mol.atom_charges())
        clouds = Fields(atoms.clouds).at_points(np.ones(atoms.clouds.size), points.centres)
        self._of_atoms = of_nuclei - clouds[1] + _potential_of(embedding, points)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        of_change = self._potential(pair_fit(self._fit, density, accelerator))
        induced = self._continuum(False)(self._of_atoms - of_change, accelerator)
        return Contribution({"solvent": induced.energy}, self._matrix(-induced.charges))

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """The field of the charges that the fit of each change induces."""

        def respond(change: Floats) -> Floats:
            potential = self._potential(self._fit.of_change(change))
            return self._matrix(self._continuum(changes.optical)(potential, OFF).charges)

        return changes.through_charge(respond)

    def _potential(self, coefficients: Floats) -> Floats:
        return self._fields.values(coefficients)[1, : len(self._of_atoms)]

    def _matrix(self, charges: Floats) -> Floats:
        weights = np.pad(charges[None], ((1, 0), (0, -len(charges) % GROUP)))
        return self._fit.matrix(self._fields.integrals(weights))


def _potential_of(given: PointCharges | None, points: Charges) -> Floats:
    if not given:
        return np.zeros(len(points))
    return points.potential(Charges(given.positions, given.exponents), given.charges)
