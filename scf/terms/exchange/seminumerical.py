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
from numpy.typing import DTypeLike

from integrals.arrays import Floats, Indices, adjoint
from integrals.basis import sum_by_atom
from integrals.compiled.jit import kernel
from integrals.compiled.scratch import scratch
from integrals.compiled.sharing import add_blocks
from integrals.machinery.dense import product
from integrals.machinery.threads import SharedSums, ThreadSums
from integrals.periodic import KPoints
from integrals.periodic.two_centre import gradient_of, matrix_at
from integrals.point_potentials import CoulombOperator, PointPotentials, tile_norms
from integrals.shg.operators import OVERLAP
from scf.inputs.functionals import Functional
from scf.resources import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import in_precision
from scf.terms.on_grid import Integrand, OnGrid, potential_matrix

_REGULARISATION = 1e-6  # on the overlap in M
_ERROR_PER_OVERLAP = 5e-3, 5e-2  # hartree: in a molecule, and in a crystal
_SMALL_CHANGE = 0.1  # the largest element of a matrix that is taken for a change
_GRADIENT_LOOSENING = 5.0  # on the screening


class Screening(NamedTuple):
    """What one product of primitives may add on one tile of points, and yet be left out.

    Both hold for a whole density matrix. For a small change they shrink with it, since what is
    left out does not cancel, and the empty orbitals of a large basis magnify it.
    """

    matrix: float  # to an element of K
    energy: float


def interaction_of(functional: Functional) -> CoulombOperator:
    """The operator with the functional's shares."""
    short, long = functional.short_range, functional.long_range
    return CoulombOperator(short, long - short, functional.omega)


class GridExchange:
    """An `ExchangeMatrix`. The blocks of `grid` must hold whole tiles.

    `share` is the largest share of exchange at any range. In a crystal all products of matrices
    are taken at the k-points, and `kpoints` are those that its symmetry leaves.
    """

    def __init__(
        self,
        grid: Grid,
        potentials: PointPotentials,
        screening: Screening,
        share: float = 1.0,
        kpoints: KPoints | None = None,
    ) -> None:
        self._grid, self._potentials, self._screening = grid, potentials, screening
        self._share, self._electrons = share, OnGrid(grid, [Integrand(np.ones(()))])  # ∫ρ
        self._mesh = KPoints(grid.supercell)
        self._distinct = kpoints or self._mesh
        overlap, one = self._overlap(), np.eye(grid.in_one_cell.size)
        on_grid = self._distinct.symmetric(potential_matrix(grid, np.ones(len(grid.weights))))
        error = overlap - self._mesh.to_k(on_grid)
        self._fit = one + 0.5 * adjoint(np.linalg.solve(overlap + _REGULARISATION * one, error))

    def error(self, density: Floats) -> float:
        """An estimate of the energy's error, in hartree.

        It is a fixed share of what the grid gets wrong in the overlaps of the occupied orbitals
        with all others. Against four-centre integrals that gives the order of magnitude.
        """
        relative = 2 * (self._fit - np.eye(self._fit.shape[-1]))  # (S - S_grid) S⁻¹
        missed = self._mesh.from_k(relative @ self._overlap() @ adjoint(relative))
        squares = np.vdot(density.sum(axis=0), missed)
        factor = _ERROR_PER_OVERLAP[self._mesh.supercell.is_periodic]
        return self._share * factor * float(abs(squares)) ** 0.5

    def within_atoms(self) -> GridExchange:
        """The same for the products of two functions on one atom."""
        other = copy.copy(self)
        other._potentials = self._potentials.within_atoms()
        return other

    def __call__(self, density: Floats) -> Floats:
        size = min(float(abs(density).max()), 1.0) + 1e-100
        screening = Screening(*(size * limit for limit in self._screening))
        half = self._one_sided(density, screening, is_change=size < _SMALL_CHANGE)
        return self._mesh.from_k(0.5 * (half + adjoint(half)))

    def of_changes(self, changes: Floats) -> Floats:
        """The first index of a change and of its K is on the grid.

        In a transition density those are the occupied orbitals, which a grid samples best.
        """
        return self._mesh.from_k(self._one_sided(changes.mT, self._screening, is_change=True))

    def _one_sided(self, density: Floats, screening: Screening, is_change: bool) -> Floats:
        """Σ_g w_g Mχ (A F)ᵀ, at the k-points. A change may be taken in single precision."""
        grid, fitted = self._grid, self._fitted(density)
        sums, rounded = (
            SharedSums(*fitted.view(float).shape),
            self._rounded(fitted) if is_change else fitted,
        )
        precision = self._potentials.precision if is_change else float

        def visit(block: Block) -> None:
            values = grid.orbitals(block.points, block.shells, len(block.functions), 0)
            on_block = OnBlock(grid, self._mesh, block, values[0], rounded, precision)
            limits = _limits(block, on_block, screening)
            on_block.add_matrix(self._potentials(block.points, on_block.given, *limits), sums.local)

        in_parallel(visit, grid.blocks)
        return product(self._fit, grid.sum(sums.total()).view(fitted.dtype))

    def gradient(self, density: Floats) -> Floats:
        """A and χ change with the functions and the points, and so do the weights and M."""
        grid, fitted, precision = self._grid, self._fitted(density), self._potentials.precision
        sums, by_function = SharedSums(*fitted.view(float).shape), ThreadSums(grid.basis.size, 3)
        through_a = ThreadSums(*grid.supercell.zero_gradient(grid.in_one_cell.n_atoms).shape)
        energy_density, by_point = np.zeros(len(grid.weights)), np.zeros((3, len(grid.weights)))
        rounded, potentials = self._rounded(fitted), self._potentials.differentiated()
        screening = Screening(*(_GRADIENT_LOOSENING * limit for limit in self._screening))

        def visit(block: Block) -> None:
            values = grid.orbitals(block.points, block.shells, len(block.functions), 1)
            on_block = OnBlock(grid, self._mesh, block, values[0], rounded, precision)
            applied, at_rest, moving = potentials.with_gradient(
                block.points, on_block.given, *_limits(block, on_block, screening), block.weights
            )
            on_block.add_matrix(applied, sums.local)
            energy_density[block.span] = np.einsum(
                "sag,sag->g", on_block.given, applied, dtype=float
            )
            through_a.local[:] += at_rest
            weighted = 2 * block.weights * on_block.by_values(applied)
            by_function.local[block.functions] -= np.einsum("xag,ag->ax", values[1:], weighted)
            by_point[:, block.span] = moving + np.einsum("xag,ag->xg", values[1:], weighted)

        in_parallel(visit, grid.blocks)
        by_atom = sum_by_atom(grid.basis, by_function.total())
        gradient = grid.gradient(by_atom, by_point, energy_density)
        half = grid.sum(sums.total()).view(fitted.dtype) @ self._mesh.to_k(density)
        return gradient + grid.sum(through_a.total()) + self._through_fit(half.sum(axis=0))

    def _fitted(self, density: Floats) -> Floats:
        """(DM)†"""
        return np.ascontiguousarray(adjoint(product(self._mesh.to_k(density), self._fit)))

    def _rounded(self, fitted: Floats) -> Floats:
        """In the lowest precision of A, unless there are phases. Denormal products are slow."""
        if self._grid.supercell.size > 1:
            return fitted
        return (fitted * (abs(fitted) > 1e-18)).astype(self._potentials.precision)

    def _through_fit(self, half: Floats) -> Floats:
        """The gradient through M, given half the derivative of tr(DK) by M†."""
        basis, one, mesh = self._grid.in_one_cell, np.eye(half.shape[-1]), self._mesh
        by_error = adjoint(np.linalg.solve(self._overlap() + _REGULARISATION * one, half))
        by_overlap = mesh.from_k(by_error - 2 * adjoint(self._fit - one) @ by_error)
        on_grid = self._distinct.symmetric(mesh.from_k(0.5 * (by_error + adjoint(by_error))))
        through_overlap = gradient_of(mesh.supercell, OVERLAP, basis, basis, by_overlap)
        return through_overlap - self._electrons.gradient(on_grid[None])

    def _overlap(self) -> Floats:
        return matrix_at(self._mesh, OVERLAP, self._grid.in_one_cell)


def _limits(block: Block, on_block: OnBlock, screening: Screening) -> tuple[Floats, Floats]:
    """The sizes of F and the weights of G = A F, whose error meets χ in K and F in the energy."""
    sizes = tile_norms(on_block.given, block.weights)
    largest = tile_norms(on_block.values[None], block.weights).max(axis=0)
    return sizes, np.maximum(largest / screening.matrix, sizes / screening.energy)


class OnBlock:
    """For the `values` χ of a block's functions, and the adjoint of a matrix B at the k-points.

    Attributes:
        values: χ, with the images that fall on one function of the supercell added up.
        given: F = Bχ, as (spin, function of the supercell, point), in the `precision`.

    The products are in the precision of `adjoints`.
    """

    def __init__(
        self,
        grid: Grid,
        mesh: KPoints,
        block: Block,
        values: Floats,
        adjoints: Floats,
        precision: DTypeLike,
    ) -> None:
        self._mesh, self._weights, self._columns = mesh, block.weights, grid.matrix_shape[1]
        self._functions, self._rows = slice(None), grid.folded[block.functions]
        if mesh.supercell.size == 1:  # only then are there functions that do not reach the block
            self._functions, self._rows = np.unique(self._rows, return_inverse=True)  # type: ignore[assignment]
        self._adjoints = adjoints[..., self._functions, :]
        count = mesh.supercell.size * self._adjoints.shape[-2]
        self.values = scratch("exchange values", count, values.shape[1])
        _fold(values, self._rows, self.values)
        self._at_k = self._to_k(in_precision(self.values, adjoints.real.dtype))
        shape = len(adjoints), self._columns, values.shape[1]
        self.given = scratch("exchange F", *shape, dtype=precision)
        self.given[:] = self._from_k(adjoint(self._adjoints) @ self._at_k)

    def add_matrix(self, applied: Floats, sums: Floats) -> None:
        """Add Σ weight · χ Gᵀ at the k-points to `sums`, whose complex numbers stand as pairs."""
        weighted = self._at_k * self._weights.astype(self._at_k.real.dtype)
        added = weighted @ adjoint(self._to_k(applied))
        *_, count, width = sums.shape
        places = np.arange(sums.size // width).reshape(-1, count)[:, self._functions]
        blocks = added.view(added.real.dtype).reshape(1, -1, width)
        add_blocks(blocks, places.reshape(1, -1), np.arange(width)[None], sums.reshape(-1, width))

    def by_values(self, applied: Floats) -> Floats:
        """The derivative of Σ F·G by the block's values, at a fixed G."""
        return self._from_k((self._adjoints @ self._to_k(applied)).sum(axis=0))[self._rows]

    def _to_k(self, rows: Floats) -> Floats:
        """The Bloch sums Σ_L exp(-ik·L) rows(L), as (..., k, function, point)."""
        if self._mesh.supercell.size == 1:
            return rows
        at_k = self._mesh.to_k(rows.reshape(*rows.shape[:-2], 1, -1)).conj()
        return at_k.reshape(*at_k.shape[:-2], -1, rows.shape[-1])

    def _from_k(self, sums: Floats) -> Floats:
        if self._mesh.supercell.size == 1:
            return sums
        rows = self._mesh.from_k(sums.conj().reshape(*sums.shape[:-2], 1, -1))
        return rows.reshape(*sums.shape[:-3], -1, sums.shape[-1])


@kernel
def _fold(values: Floats, rows: Indices, out: Floats) -> None:
    """Set each row of `out` to the sum of the `values` that `rows` send there."""
    for i in range(len(out)):
        for p in range(out.shape[1]):
            out[i, p] = 0.0
    for i in range(len(rows)):
        source, target = values[i], out[rows[i]]
        for p in range(len(source)):
            target[p] += source[p]
