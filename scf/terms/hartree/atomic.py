"""The part of the Hartree energy that the spherical atoms make."""

from __future__ import annotations

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.potential import SphericalPotential
from scf.terms.hartree.atoms import SphericalAtoms
from scf.terms.kernel import LinearTerm
from scf.terms.term import Contribution, FixedMatrix


class AtomicHartree(LinearTerm):
    """(ρ|ρ0) - ½(ρ0|ρ0), which is linear in the density matrix."""

    def __init__(
        self, atoms: SphericalAtoms, potential: SphericalPotential, matrix: Floats
    ) -> None:
        self._atoms, self._potential, self._matrix = atoms, potential, FixedMatrix(matrix)
        self._self_energy = 0.5 * integrals.coulomb(atoms.clouds).sum()

    def __call__(self, density: Floats) -> Contribution:
        return self._matrix("hartree", density, -self._self_energy)

    def gradient(self, density: Floats) -> Floats:
        """The spherical atoms move with their nuclei."""
        clouds = self._atoms.clouds
        repulsion = integrals.forces(integrals.coulomb, clouds, weights=np.ones((clouds.size,) * 2))
        return self._potential.gradient(self._atoms.charges, density.sum(axis=0)) + 0.5 * repulsion
