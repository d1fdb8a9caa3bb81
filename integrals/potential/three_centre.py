"""The integrals (ab|1/r|P), contracted with a density matrix or with coefficients as they arise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.basis import Basis
from integrals.compiled.lanes import WIDTH
from integrals.compiled.scratch import scratch
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map
from integrals.potential.kernels import WORK_LANES, add_potentials, sum_densities
from integrals.potential.products import Batches, Expansion, Products
from integrals.potential.sources import Sources, amplitude_map, leibniz
from integrals.shells import AtomBasis, RadialFunction

_NOTHING = np.empty(0)

_POINT = 1e30  # an exponent that no product of orbitals can tell from a point


class ThreeCentreCoulomb:
    """The products a·b of one basis in the Coulomb field of functions P on the same atoms.

    Nothing is stored that grows with the P.
    """

    def __init__(self, basis: Basis, ranks: Ranks = ALONE, negligible: float = 1e-13) -> None:
        self.products = Products(basis, ranks, negligible)
        self._top, self._ranks = 2 * basis.max_l, ranks

    def matrix(self, sources: Basis, coefficients: Floats) -> Floats:
        """Σ_P (ab|P) c_P"""
        expansion = Expansion(self.products)
        return expansion.matrix(self._potentials(expansion, sources, coefficients, _NOTHING)[0])

    def project(self, sources: Basis, density: Floats) -> Floats:
        """Σ_ab D_ab (ab|P), for a symmetric `density`."""
        expansion = Expansion(self.products)
        densities = expansion.densities(self.products.cartesian(density))
        flat, rule = Sources.of(sources), leibniz(self._top)
        maps = [amplitude_map(atom) for atom in sources.atoms]

        def of_atom(atom: int) -> Floats:
            sums = scratch("amplitude sums", WIDTH * maps[atom].shape[0])
            sums[:] = 0.0
            sum_densities(expansion.batches, flat, rule, atom, densities, _work(), sums)
            return sums.reshape(-1, WIDTH).sum(axis=1) @ maps[atom]

        return self._ranks.sum(np.concatenate(parallel_map(of_atom, range(sources.n_atoms))))

    def gradient(self, sources: Basis, coefficients: Floats, density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ D_ab (ab|P) c_P, for a symmetric `density`."""
        expansion, cartesian = Expansion(self.products, 1), self.products.cartesian(density)
        densities = expansion.densities(cartesian)
        potentials, by_source = self._potentials(expansion, sources, coefficients, densities)
        return self._ranks.sum(by_source + expansion.gradient(potentials, cartesian, densities))

    def _potentials(
        self, expansion: Expansion, sources: Basis, coefficients: Floats, densities: Floats
    ) -> tuple[Floats, Floats]:
        """The potential on each Hermite Gaussian, and with `densities` the gradient by the P."""
        flat, rule = Sources.of(sources), leibniz(self._top + bool(len(densities)))
        atoms = zip(sources.atoms, sources.slices, strict=True)
        amplitudes = np.concatenate(
            [amplitude_map(atom) @ coefficients[on_atom] for atom, on_atom in atoms]
        )
        potentials, by_source = expansion.zeros(), ThreadSums(sources.n_atoms, 3)

        def add(portion: Batches) -> None:
            add_potentials(
                portion, flat, rule, amplitudes, densities, _work(), potentials, by_source.local
            )

        parallel_map(add, expansion.portions())
        return potentials, by_source.total()


def _work() -> Floats:
    return scratch("derivatives", WIDTH * WORK_LANES)


class SphericalCharge(NamedTuple):
    """A sum of normalised Gaussians with ascending exponents. An infinite one is a point."""

    exponents: tuple[float, ...]
    charges: tuple[float, ...]

    def as_function(self) -> AtomBasis:
        """The charge density as one s function, or none if there is no charge."""
        exponents = tuple(min(alpha, _POINT) for alpha in self.exponents)
        weights = [2 / math.pi * q * a**1.5 for a, q in zip(exponents, self.charges, strict=True)]
        return AtomBasis.of((RadialFunction(0, exponents, tuple(weights)),) if any(weights) else ())


class SphericalPotential:
    """Integrals ∫ a v b over `basis`, where v is the potential of one charge on each atom."""

    def __init__(self, basis: Basis, ranks: Ranks = ALONE) -> None:
        self.integrals, self._centres = ThreeCentreCoulomb(basis, ranks), basis.centres

    def matrix(self, charges: Sequence[SphericalCharge]) -> Floats:
        """The matrix for these charges."""
        return self.integrals.matrix(*self._expansion(charges))

    def gradient(self, charges: Sequence[SphericalCharge], density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ density · matrix, for a symmetric `density`."""
        return self.integrals.gradient(*self._expansion(charges), density)

    def _expansion(self, charges: Sequence[SphericalCharge]) -> tuple[Basis, Floats]:
        sources = Basis([charge.as_function() for charge in charges], self._centres)
        return sources, np.ones(sources.size)
