"""K with one electron on a grid, and the other's potential analytic.

    tr(DK) = Σ_g w_g Fᵀ A(g) F,        F = D M χ(g),        M = 1 + ½ (S - S_grid) S⁻¹

M makes the grid's overlap exact to first order, which gains a digit. It is the symmetric form of
the overlap fitting of Izsák and Neese, J. Chem. Phys. 135, 144105 (2011), so K is the derivative of
the energy. The screening is after Laqua, Thompson, Kussmann and Ochsenfeld, J. Chem. Theory Comput.
16, 1456 (2020).
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

import integrals
from integrals.arrays import Floats
from integrals.compiled.scratch import scratch
from integrals.machinery.threads import ThreadSums
from integrals.point_potentials import Interaction, PointPotentials, tile_norms
from scf.inputs.functionals import Functional
from scf.resources.threads import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.on_grid import Integrand, OnGrid, potential_matrix

_REGULARISATION = 1e-6  # on the overlap in M
_ERROR_PER_OVERLAP = 5e-3  # hartree
_GRADIENT_LOOSENING = 5.0  # on the screening


class Screening(NamedTuple):
    """What one product of primitives may add on one tile of points, and yet be left out.

    Both hold for a whole density matrix. For a small change they shrink with it, since what is
    left out does not cancel, and the empty orbitals of a large basis magnify it.
    """

    matrix: float  # to an element of K
    energy: float


def interaction_of(functional: Functional) -> Interaction:
    """The operator with the functional's shares."""
    short, long = functional.short_range, functional.long_range
    return Interaction(short, long - short, functional.omega)


class GridExchange:
    """An `ExchangeMatrix`. The blocks of `grid` must hold whole tiles.

    `share` is the largest share of exchange at any range.
    """

    def __init__(
        self, grid: Grid, potentials: PointPotentials, screening: Screening, share: float = 1.0
    ) -> None:
        self._grid, self._potentials, self._screening = grid, potentials, screening
        self._share = share
        self._electrons = OnGrid(grid, [_Electrons()])
        overlap, one = integrals.overlap(grid.basis), np.eye(grid.basis.size)
        error = overlap - potential_matrix(grid, np.ones(len(grid.weights)))
        self._fit = one + 0.5 * np.linalg.solve(overlap + _REGULARISATION * one, error).T

    def error(self, density: Floats) -> float:
        """An estimate of the energy's error, in hartree.

        It is a fixed share of what the grid gets wrong in the overlaps of the occupied orbitals
        with all others. Against four-centre integrals that gives the order of magnitude.
        """
        overlap, one = integrals.overlap(self._grid.basis), np.eye(len(self._fit))
        relative = 2 * (self._fit - one)  # (S - S_grid) S⁻¹
        squares = np.vdot(density.sum(axis=0), relative @ overlap @ relative.T)
        return self._share * _ERROR_PER_OVERLAP * float(abs(squares)) ** 0.5

    def with_potentials(self, potentials: PointPotentials) -> GridExchange:
        """The same for other products."""
        other = copy.copy(self)
        other._potentials = potentials
        return other

    def __call__(self, density: Floats) -> Floats:
        grid, size = self._grid, min(float(abs(density).max()), 1.0) + 1e-100
        screening = Screening(self._screening.matrix * size, self._screening.energy * size)
        fitted, sums = np.ascontiguousarray((density @ self._fit).mT), ThreadSums(*density.shape)

        def visit(block: Block) -> None:
            values = grid.orbitals(block.points, block.shells, len(block.functions), 0)
            given = _times(fitted[:, block.functions], values[0], "exchange F")
            applied = self._apply(block, values, given, screening)
            values *= block.weights
            sums.local[:, block.functions] += values @ applied.mT

        in_parallel(visit, grid.blocks)
        half = self._fit @ grid.sum(sums.total())
        return 0.5 * (half + half.mT)

    def gradient(self, density: Floats) -> Floats:
        """A and χ change with the functions and the points, and so do the weights and M."""
        grid, basis, slopes = self._grid, self._grid.basis, self._potentials.slopes()
        fitted, sums = np.ascontiguousarray((density @ self._fit).mT), ThreadSums(*density.shape)
        by_function, by_point = ThreadSums(basis.size, 3), np.zeros((3, len(grid.weights)))
        energy_density = np.zeros(len(grid.weights))
        screening = Screening(*(_GRADIENT_LOOSENING * limit for limit in self._screening))

        def visit(block: Block) -> None:
            values = grid.orbitals(block.points, block.shells, len(block.functions), 1)
            rows = fitted[:, block.functions]
            given = _times(rows, values[0], "exchange F")
            applied = self._apply(block, values[:1], given, screening)
            sums.local[:, block.functions] += (values[0] * block.weights) @ applied.mT
            energy_density[block.span] = np.einsum("sag,sag->g", given, applied)
            sizes = tile_norms(given, block.weights)
            of_a = slopes(block.points, given, sizes, sizes / screening.energy)
            slope = np.einsum("xsag,sag->xag", of_a, given)
            slope[:, block.functions] += values[1:] * (rows @ applied).sum(axis=0)
            by_function.local[:] -= 2 * (slope @ block.weights).T
            by_point[:, block.span] = 2 * slope.sum(axis=1) * block.weights

        in_parallel(visit, grid.blocks)
        gradient = grid.gradient(by_function.total(), by_point, energy_density)
        return gradient + self._through_fit((grid.sum(sums.total()) @ density).sum(axis=0))

    def _apply(self, block: Block, values: Floats, given: Floats, screening: Screening) -> Floats:
        """G = A F. An error in it meets χ in the matrix, and F in the energy."""
        sizes, largest = (
            tile_norms(given, block.weights),
            tile_norms(values, block.weights).max(axis=0),
        )
        weights = np.maximum(largest / screening.matrix, sizes / screening.energy)
        return self._potentials(block.points, given, sizes, weights)

    def _through_fit(self, half: Floats) -> Floats:
        """The gradient through M, given half the derivative of tr(DK) by Mᵀ."""
        basis, one = self._grid.basis, np.eye(len(half))
        by_error = np.linalg.solve(integrals.overlap(basis) + _REGULARISATION * one, half).T
        by_overlap = by_error - 2 * (self._fit - one).T @ by_error
        on_grid = self._electrons.gradient(0.5 * (by_error + by_error.T)[None])
        return -integrals.forces(integrals.overlap, basis, weights=by_overlap) - on_grid


class _Electrons(Integrand):
    """∫ρ, whose matrix is the overlap."""

    name, components = "electrons", 1

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        potential += 1.0
        return rho[0, 0]


def _times(transposed: Floats, values: Floats, purpose: str) -> Floats:
    shape = len(transposed), transposed.shape[2], values.shape[1]
    return np.matmul(transposed.mT, values, out=scratch(purpose, *shape))
