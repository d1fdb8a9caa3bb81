"""Terms that are integrals over the density, and the single pass over a grid that they share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from integrals.arrays import Floats
from integrals.basis import sum_by_atom
from integrals.machinery.threads import ThreadSums
from scf.resources.threads import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import add_matrix, density_on, slopes_of, submatrix
from scf.terms.term import Contribution, combined


class Integrand:
    """A local term at one density matrix. Blocks reach it from several threads."""

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        """The energy per volume. Adds its derivative by `rho` to `potential`.

        Both have the shape (spin, component, point).
        """
        raise NotImplementedError

    def rest(self) -> Contribution:
        """After all blocks: the part of the term that is not that of the local potential."""
        return combined([])


class LocalTerm(Protocol):
    """An energy that is an integral over the first `components` components of the density."""

    name: str
    components: int

    def at(self, density: Floats) -> Integrand:
        """The integrand for this density matrix."""


class OnGrid:
    """The sum of local terms on one grid."""

    def __init__(self, grid: Grid, terms: Sequence[LocalTerm]) -> None:
        self._grid, self._terms = grid, terms
        self._components = max(term.components for term in terms)

    def __call__(self, density: Floats) -> Contribution:
        integrands = [term.at(density) for term in self._terms]
        energies, matrix = self._integrate(density, integrands)
        names = [term.name for term in self._terms]
        local = Contribution(dict(zip(names, energies.tolist(), strict=True)), matrix)
        return combined([local, *(integrand.rest() for integrand in integrands)])

    def _integrate(self, density: Floats, integrands: Sequence[Integrand]) -> tuple[Floats, Floats]:
        """The energies and the matrix, from products in the precision of `density`."""
        energies = ThreadSums(len(integrands))
        half = ThreadSums(*density.shape)

        def visit(block: Block) -> None:
            orbitals, rho = density_at(self._grid, block, density, self._components)
            values, potential = self._respond(block, rho, integrands)
            energies.own[:] += values @ block.weights
            for own, matrix in zip(potential, half.own, strict=True):
                add_matrix(orbitals, own, block.functions, matrix, density)

        in_parallel(visit, self._grid.blocks)
        matrix, sums = (self._grid.ranks.sum(own.total()) for own in (half, energies))
        return sums, matrix + matrix.mT

    def _respond(
        self, block: Block, rho: Floats, integrands: Sequence[Integrand]
    ) -> tuple[Floats, Floats]:
        return _evaluate(block, rho, integrands)

    def gradient(self, density: Floats) -> Floats:
        """The functions move, the points move with their atoms, and the weights change.

        That is all for integrands that depend on nothing but the density at each point.
        """
        grid, integrands = self._grid, [term.at(density) for term in self._terms]
        by_atom, by_function = ThreadSums(grid.basis.n_atoms, 3), ThreadSums(grid.basis.size, 3)
        energy_density = np.zeros(len(grid.owners))

        def visit(block: Block) -> None:
            orbitals, rho = density_at(grid, block, density, self._components, 1)
            values, potential = _evaluate(block, rho, integrands)
            by_point, real = np.zeros_like(block.points), slice(len(block.places))
            for own, matrix in zip(potential, density, strict=True):
                slopes = slopes_of(orbitals, submatrix(matrix, block.functions), own)
                by_function.own[block.functions] += slopes[0]
                by_point += slopes[1]
            np.add.at(by_atom.own, grid.owners[block.places], by_point.T[real])
            energy_density[block.places] = values.sum(axis=0)[real]

        in_parallel(visit, self._grid.blocks)
        gradient = grid.ranks.sum(sum_by_atom(grid.basis, by_function.total()) + by_atom.total())
        return gradient + grid.weight_gradient(grid.ranks.sum(energy_density))


class ChangesOnGrid(OnGrid):
    """The same, by the change since the last call, for which single precision is enough.

    If an element of the density matrix has changed by more than `largest`, it starts anew.
    Rounding in the density would reach the energy at first order. The matrix, of which only the
    change is rounded, says what that order should be.
    """

    def __init__(self, grid: Grid, terms: Sequence[LocalTerm], largest: float) -> None:
        super().__init__(grid, terms)
        self._largest = largest
        self._density, self._matrix = np.zeros((2, 0))
        self._by_block: dict[int, tuple[Floats, Floats]] = {}  # the density and the potential
        self._first_order: dict[int, float] = {}  # by block
        self._mending = 0.0

    def _integrate(self, density: Floats, integrands: Sequence[Integrand]) -> tuple[Floats, Floats]:
        if density.shape == self._density.shape and self._grid.ranks.agree(
            abs(change := density - self._density).max() < self._largest
        ):
            change[abs(change) < 1e-18] = 0.0
            energies, matrix = super()._integrate(change.astype(np.float32), integrands)
            matrix = self._matrix + matrix
            rounded = self._grid.ranks.sum(np.array([math.fsum(self._first_order.values())]))[0]
            self._mending += np.vdot(matrix, change) - rounded
            energies[0] += self._mending
        else:
            self._by_block.clear()
            self._mending = 0.0
            energies, matrix = super()._integrate(density, integrands)
        self._density, self._matrix = density.copy(), matrix
        return energies, matrix

    def _respond(
        self, block: Block, rho: Floats, integrands: Sequence[Integrand]
    ) -> tuple[Floats, Floats]:
        old_rho, old_potential = self._by_block.get(block.number, (0.0, 0.0))
        whole = rho + old_rho
        values, potential = _evaluate(block, whole, integrands)
        self._by_block[block.number] = whole, potential
        self._first_order[block.number] = float(np.vdot(potential, rho))
        return values, potential - old_potential


def _evaluate(block: Block, rho: Floats, integrands: Sequence[Integrand]) -> tuple[Floats, Floats]:
    """Each integrand's values, and the weighted potential."""
    potential = np.zeros_like(rho)
    values = np.array([integrand(block, rho, potential) for integrand in integrands])
    potential *= block.weights
    return values, potential


def density_at(
    grid: Grid, block: Block, density: Floats, components: int, extra_order: int = 0
) -> tuple[Floats, Floats]:
    """The orbitals on a block, and the (spin, component, point) density."""
    order = (components > 1) + extra_order
    orbitals = grid.orbitals(block.points, block.shells, len(block.functions), order)
    rho = np.empty((len(density), components, len(block.weights)))
    for spin, matrix in enumerate(density):
        rho[spin] = density_on(orbitals, submatrix(matrix, block.functions), components)
    return orbitals, rho
