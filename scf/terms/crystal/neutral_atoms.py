"""The electrostatics of the nuclei together with their spherical atoms.

Each nucleus or ion with the electrons ρ0 of its atom is neutral, so their joint potential v is
short-ranged. With the short-ranged local part u of the pseudopotentials, this term is

    ∫ (ρ - ρ0) v + ∫ ρ u + the energy of the neutral atoms among themselves.

The first two are summed on the grid, where the small ρ - ρ0 keeps the error small.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc

from integrals.arrays import Floats, Indices
from integrals.periodic import Supercell
from integrals.potential import SphericalCharge
from scf.terms.core import nuclear_charge
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.grid.superposition import RADII, Superposition, reach_of
from scf.terms.on_grid import Integrand
from scf.terms.term import Contribution

_NEGLIGIBLE = 1e-10
_CORE_EXPONENT = 200.0  # an atom with a larger one needs finer splines


class Atom(NamedTuple):
    """The Gaussian charges of a neutral atom, electrons counting positive. Its ion is the last."""

    exponents: Floats
    charges: Floats
    local: list[Any]  # r_loc and the coefficients of the pseudopotential

    def density(self, r: Floats) -> Floats:
        """ρ0"""
        alpha = self.exponents[:-1]
        return np.exp(-np.outer(r * r, alpha)) @ (self.charges[:-1] * (alpha / np.pi) ** 1.5)

    def potential(self, r: Floats) -> Floats:
        """v. The charges add up to zero, so their erf(√α r) may lose the constant 1."""
        return -erfc(np.outer(r, np.sqrt(self.exponents))) @ self.charges / r

    def short_range(self, r: Floats) -> Floats:
        """u"""
        radius, coefficients = self.local
        return np.exp(-0.5 * (r / radius) ** 2) * np.polyval(coefficients[::-1], (r / radius) ** 2)


class Atoms:
    """The neutral atoms of a crystal, and sums of their functions for a grid's `threshold`."""

    def __init__(
        self, mol: Any, clouds: list[SphericalCharge], supercell: Supercell, threshold: float
    ) -> None:
        self._negligible = max(_NEGLIGIBLE, 0.01 * threshold)
        labels = [mol.atom_symbol(atom) for atom in range(mol.natm)]
        _, first, self.kind_of_atom = np.unique(labels, return_index=True, return_inverse=True)
        self.supercell, self.centres, self.kinds = supercell, mol.atom_coords(), []
        for atom in first.tolist():
            exponents, charges = np.hstack([clouds[atom], nuclear_charge(mol, atom)])
            pseudo = mol._pseudo.get(labels[atom])
            self.kinds.append(
                Atom(exponents, charges, [pseudo[1], pseudo[3]] if pseudo else [1.0, []])
            )

    def summed(self, function: Callable[[Atom, Floats], Floats], share: float = 1) -> Superposition:
        """One function of each atom over the crystal, to this share of what is negligible."""
        has_core = max(kind.exponents[:-1].max(initial=0) for kind in self.kinds) > _CORE_EXPONENT
        functions = [lambda r, kind=kind: function(kind, r) for kind in self.kinds]
        return Superposition(
            self.supercell,
            self.centres,
            self.kind_of_atom,
            functions,
            max(_NEGLIGIBLE, share * self._negligible),
            16000 if has_core else 2000,
        )

    @cached_property
    def density(self) -> Superposition:
        """ρ0, whose error alone enters the energy at first order."""
        return self.summed(Atom.density, 0.01)

    @cached_property
    def potentials(self) -> tuple[Superposition, Superposition]:
        """v and u"""
        return self.summed(Atom.potential), self.summed(Atom.short_range)

    @cached_property
    def among_themselves(self) -> tuple[float, Floats]:
        """Their electrostatic energy, and its gradient. Ions repel each other as points."""
        energy, gradient = 0.0, self.supercell.zero_gradient(len(self.centres))
        members: list[Indices] = [
            np.flatnonzero(self.kind_of_atom == i) for i in range(len(self.kinds))
        ]
        for i, a in enumerate(self.kinds):
            products, roots = _pairs_of_charges(a, a)
            energy += len(members[i]) * float(products @ roots) / math.sqrt(math.pi)
            for j, b in enumerate(self.kinds[: i + 1]):
                products, roots = _pairs_of_charges(a, b)
                at_radii = erfc(np.outer(RADII, roots)) @ products / RADII
                reach = reach_of(at_radii, 0.01 * self._negligible)
                pairs = self.supercell.pairs(self.centres, members[i], members[j], reach)
                bonds = self.supercell.bonds(self.centres, pairs)
                r = np.linalg.norm(bonds, axis=1)
                values = -erfc(np.outer(r, roots)) @ products / r
                inward = (
                    2 / math.sqrt(math.pi) * np.exp(-(np.outer(r, roots) ** 2)) @ (products * roots)
                )
                energy += values.sum()
                by_bond = ((inward - values) / r**2)[:, None] * bonds
                gradient += self.supercell.pair_gradient(self.centres, pairs, by_bond)
        return energy, gradient


def _pairs_of_charges(a: Atom, b: Atom) -> tuple[Floats, Floats]:
    """q q' and the √ρ of their erf(√ρ R)/R, for all pairs but that of the two ions."""
    widths = np.add.outer(1 / a.exponents, 1 / b.exponents).ravel()[:-1]
    return np.outer(a.charges, b.charges).ravel()[:-1], widths**-0.5


class NeutralAtoms(Integrand):
    """The term on one grid. `atomic_density` is ρ0 on that."""

    name = "neutral_atoms"

    def __init__(self, atoms: Atoms, grid: PeriodicGrid, atomic_density: Floats) -> None:
        self._atoms, self._grid, self._atomic_density = atoms, grid, atomic_density
        self._v, u = (field.values(grid.points) for field in atoms.potentials)
        super().__init__(self._v + u, -atomic_density * self._v)

    def rest(self, rho: Floats) -> Contribution:
        return Contribution({self.name: self._atoms.among_themselves[0]}, np.zeros(()))

    def explicit_gradient(self, rho: Floats) -> Floats:
        """v, u and ρ0 move with the atoms."""
        atoms, grid = self._atoms, self._grid
        gradient = atoms.among_themselves[1].copy()
        weights = rho - self._atomic_density, rho, -self._v
        for field, factor in zip((*atoms.potentials, atoms.density), weights, strict=True):
            gradient += grid.moving(*field.gradient(grid.points, grid.weights * factor))
        return gradient
