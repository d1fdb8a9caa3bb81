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
    """The fine term, with the exact potential of the density."""

    def __init__(self, mol: Any, products: Products, continuum: Continuum) -> None:
        self._continuum, self._response = continuum, continuum(False)
        self._points = self._response.surface.charges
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
        self, mol: Any, atoms: SphericalAtoms, fit: DampedFit, fields: Fields, continuum: Continuum
    ) -> None:
        self._fit, self._continuum, points = fit, continuum, continuum(False).surface.charges
        groups = np.split(points.centres, range(GROUP, len(points), GROUP))
        self._fields = FieldsOnBlocks(fields, [as_block(group, GROUP) for group in groups])
        of_nuclei = points.potential(Charges(mol.atom_coords()), mol.atom_charges())
        clouds = Fields(atoms.clouds).at_points(np.ones(atoms.clouds.size), points.centres)
        self._of_atoms = of_nuclei - clouds[1]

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
