"""The two kinds of density that are compared: that of a density matrix, and a fitted one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.points import as_block, compact_groups
from lri import CoulombInteraction
from lri.fields import Fields
from scf.resources import in_parallel
from scf.terms.grid.blocks import BLOCK_POINTS
from scf.terms.grid.contraction import add_densities
from scf.terms.grid.orbitals import OrbitalValues
from scf.terms.grid.staircase import plain_products

_NEGLIGIBLE_PRODUCT = 1e-13  # of two orbital functions, summed over a block
_REACH = 32.0  # αr² up to which a fitting function is evaluated


class Density(ABC):
    """An electron density, with one part for a closed shell and two for an open one."""

    @abstractmethod
    def on_block(self, points: Floats, components: int) -> Floats:
        """The (spin, component, point) values: ρ, then ∇ρ, then τ, which only a matrix has."""

    @abstractmethod
    def moments(self, origin: Floats) -> Floats:
        """∫ρ, followed by the three ∫ρ (r - origin)."""

    def at_points(self, points: Floats) -> Floats:
        """The total density at points of shape (..., 3)."""
        listed = points.reshape(-1, 3)
        values = np.empty(len(listed))

        def fill(group: Indices) -> None:
            values[group] = self.on_block(as_block(listed[group]), 1)[:, 0, : len(group)].sum(0)

        in_parallel(fill, compact_groups(listed, BLOCK_POINTS))
        return values.reshape(points.shape[:-1])


class MatrixDensity(Density):
    """Σ D_ab a·b, for symmetric `matrices` of shape (spin, n, n) over the functions of `mol`."""

    def __init__(self, mol: Any, matrices: Floats) -> None:
        self.mol, self.basis = mol, Basis.from_pyscf(mol)
        self.matrices, self.total = matrices, matrices.sum(axis=0)
        self._orbitals, self._prepared = (
            OrbitalValues(self.basis),
            np.array(matrices[:, None], order="C"),
        )

    def on_block(self, points: Floats, components: int) -> Floats:
        ones = as_block(np.ones((points.shape[1], 3)))[0]  # aligned, as the kernel needs
        shells, functions, _ = self._orbitals.select(points, ones, _NEGLIGIBLE_PRODUCT)
        values = np.zeros((len(self.matrices), components, points.shape[1]))
        if len(shells):
            orbitals = self._orbitals(points, shells, len(functions), int(components > 1))
            add_densities(plain_products(functions, orbitals), self._prepared, orbitals, values)
        return values

    def moments(self, origin: Floats) -> Floats:
        first = np.tensordot(integrals.multipole(self.basis, order=1, origin=origin), self.total)
        return np.array([np.vdot(integrals.overlap(self.basis), self.total), *first])


class Expansion(Density):
    """Σ c_P f_P, for `coefficients` of shape (spin, n)."""

    def __init__(self, basis: Basis, coefficients: Floats) -> None:
        self.basis, self.total = basis, coefficients.sum(axis=0)
        self._fields = Fields(basis, _REACH)
        self._amplitudes = [self._fields.amplitudes(of_spin) for of_spin in coefficients]

    def on_block(self, points: Floats, components: int) -> Floats:
        values = np.empty((len(self._amplitudes), components, points.shape[1]))
        for of_spin, amplitudes in zip(values, self._amplitudes, strict=True):
            of_spin[0] = self._fields.evaluate(amplitudes, points)[0]
            if components > 1:
                of_spin[1:] = self._fields.density_gradient(amplitudes, points)
        return values

    def moments(self, origin: Floats) -> Floats:
        """Only s functions hold charge, and only p functions a dipole about their own atom."""
        moments, basis = np.zeros(4), self.basis
        for atom, functions, centre in zip(basis.atoms, basis.slices, basis.centres, strict=True):
            starts = functions.start + atom.packed.first_function
            for function, start in zip(atom.functions, starts, strict=False):
                weighted = math.pi * function.moment * self.total[start : start + 3]
                if function.l == 0:
                    moments += weighted[0] / 2 * np.array([1.0, *(centre - origin)])
                elif function.l == 1:
                    moments[1:] += math.sqrt(3) / 4 * weighted
        return moments


class FittedDensity(Density):
    """An expansion in auxiliary functions, plus spherical `atoms` if only a change was fitted."""

    def __init__(self, fitted: Expansion, atoms: Expansion | None = None) -> None:
        self._fitted, self._atoms = fitted, atoms
        self.parts = [fitted] if atoms is None else [fitted, atoms]

    def on_block(self, points: Floats, components: int) -> Floats:
        return np.sum([part.on_block(points, components) for part in self.parts], axis=0)

    def moments(self, origin: Floats) -> Floats:
        return np.sum([part.moments(origin) for part in self.parts], axis=0)

    def self_interaction(self) -> float:
        """(ρ̃|ρ̃), with no far field and without forming the auxiliary functions' matrix."""
        fitted, atoms = self._fitted, self._atoms
        energy = fitted.total @ CoulombInteraction(fitted.basis, tolerance=0.0)(fitted.total)
        if atoms is not None:
            energy += 2 * atoms.total @ integrals.coulomb(atoms.basis, fitted.basis) @ fitted.total
            energy += atoms.total @ integrals.coulomb(atoms.basis) @ atoms.total
        return float(energy)
