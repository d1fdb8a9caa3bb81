"""Terms that are integrals over the density, and the single pass over a grid that they share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import ThreadSums
from scf.resources import in_parallel
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import (
    DOUBLE,
    SINGLE,
    Partners,
    Products,
    density_on,
    matrix_factors,
    work,
)
from scf.terms.grid_kernel import kernel_on_grid
from scf.terms.kernel import Changes, by_differences
from scf.terms.term import Contribution, combined


class Integrand:
    """A local term at one density matrix. Blocks reach it from several threads."""

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """One that needs nothing but the density at each point is its own `LocalTerm`."""
        return self

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        """The energy per volume. Adds its derivative by `rho` to `potential`.

        Both have the shape (spin, component, point).
        """
        raise NotImplementedError

    def rest(self) -> Contribution:
        """After all blocks: the part of the term that is not that of the local potential."""
        return combined([])

    def explicit_gradient(self) -> Floats | float:
        """After all blocks: the part of the gradient that is not through ρ or the weights."""
        return 0.0


class GridDensity:
    """The density of a density matrix on a grid, as (spin, component, point).

    With a `base`, it is that plus the density of `change`, in the precision of `change`.
    """

    def __init__(
        self,
        grid: Grid,
        components: int,
        matrix: Floats,
        change: Floats | None = None,
        base: Floats | None = None,
    ) -> None:
        self.matrix, self._grid, self._components = matrix, grid, components
        self.prepared = grid.contraction.prepared(matrix if change is None else change)
        self._base, self.blocks = base, grid.blocks
        is_change = self.prepared.dtype == np.float32
        self.precision = grid.precision_of_changes if is_change else grid.precision
        if change is not None and base is not None:
            size = float(abs(change).max())
            self.blocks = [grid.for_change(block, size) for block in grid.blocks]

    def functions_on(self, block: Block) -> tuple[Products, Floats]:
        """The products on a block, and the functions' values."""
        return self._grid.functions_on(block, self._components > 1, self.precision)

    def on(self, block: Block, products: Products, orbitals: Floats) -> Floats:
        """The density on a block."""
        if "everywhere" in vars(self):
            return np.ascontiguousarray(self.everywhere[..., block.span])
        rho = np.empty((len(self.matrix), self._components, len(block.weights)))
        for spin, matrix in enumerate(self.prepared):
            rho[spin] = density_on(orbitals, products.multiplier(matrix), self._components)
        return rho if self._base is None else rho + self._base[..., block.span]

    @cached_property
    def everywhere(self) -> Floats:
        """At all points, for a term whose potential at one point depends on all others."""
        rho = np.empty((len(self.matrix), self._components, len(self._grid.weights)))

        def fill(block: Block) -> None:
            rho[..., block.span] = self.on(block, *self.functions_on(block))

        in_parallel(fill, self.blocks)
        return rho


class LocalTerm(Protocol):
    """An energy that is an integral over the first `components` components of the density.

    It may have `linearised(changes)`, which gives its `LocalKernel`.
    """

    name: str
    components: int

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""


class _Pass(NamedTuple):
    """A pass over the grid, with what the next one needs to add a change to it."""

    value: Contribution
    matrix: Floats  # of the local potential, if there are `fields`
    fields: Floats | None  # the density, and the weighted potential
    rounding: float  # the correction of the energy so far


class OnGrid:
    """The sum of local terms on one grid.

    With an accelerator, a density matrix within `largest_step` of the last one in every element is
    taken as a change from that, for which single precision is enough. Rounding in the density
    would reach the energy at first order. The matrix, of which only the change is rounded, says
    what that order should be.
    """

    def __init__(self, grid: Grid, terms: Sequence[LocalTerm], largest_step: float = 0.0) -> None:
        self._grid, self._terms, self._largest_step = grid, terms, largest_step
        self._components = max(term.components for term in terms)
        self._needs_all_points = any(getattr(term, "needs_all_points", False) for term in terms)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        def integrate(last: Call | None) -> _Pass:
            change = self._change(density, last)
            outcome = last.outcome if last and change is not None else None
            return self._pass(density, accelerator, change, outcome)

        if not self._largest_step:
            return integrate(None).value
        return accelerator.reuse(self, density, integrate).value

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """In a crystal, or if a term is not `linearised`, by differences."""
        linearised = [getattr(term, "linearised", None) for term in self._terms]
        if self._grid.supercell.is_periodic or not all(linearised):
            return by_differences(self, density, changes)
        kernels = [of_term(changes) for of_term in linearised if of_term]
        precision = SINGLE if self._largest_step else DOUBLE
        return kernel_on_grid(self._grid, kernels, self._components, density, changes, precision)

    def _change(self, density: Floats, last: Call | None) -> Floats | None:
        """That since the last pass, if it is small enough."""
        if not last or last.argument.shape != density.shape:
            return None
        change = density - last.argument
        change[abs(change) < 1e-18] = 0.0  # denormal numbers are slow
        return change if abs(change).max() < self._largest_step else None

    def _pass(
        self,
        density: Floats,
        accelerator: Accelerator,
        change: Floats | None = None,
        last: _Pass | None = None,
    ) -> _Pass:
        grid, fields = self._grid, last.fields if last else None
        if fields is None and self._largest_step and accelerator.enabled:
            fields = np.zeros((2, len(density), self._components, len(grid.weights)))
        step = density if change is None else change.astype(np.float32)
        base = fields[0] if last and fields is not None else None
        on_grid = GridDensity(grid, self._components, density, step, base)
        integrands = [term.at(on_grid, accelerator) for term in self._terms]
        sums, half = ThreadSums(len(integrands) + 1), ThreadSums(*on_grid.prepared.shape)

        def visit(block: Block) -> None:
            products, orbitals = on_grid.functions_on(block)
            rho = on_grid.on(block, products, orbitals)
            values, potential = _evaluate(block, rho, integrands)
            sums.local[1:] += values @ block.weights
            if fields is not None:
                new = np.array([rho, potential])
                steps, fields[..., block.span] = new - fields[..., block.span], new
                sums.local[0] += np.vdot(potential, steps[0])
                potential = steps[1]
            for of_spin, matrix in zip(potential, half.local, strict=True):
                for factors in matrix_factors(orbitals, of_spin):
                    products.add_product(*factors, matrix)

        in_parallel(visit, on_grid.blocks)
        first_order, *energies = grid.sum(sums.total())
        matrix, rounding = grid.contraction.finished(grid.sum(half.total())), 0.0
        if last and change is not None:
            matrix += last.matrix
            rounding = last.rounding + np.vdot(matrix, change) - first_order
        energies[0] += rounding
        local = Contribution(dict.fromkeys((term.name for term in self._terms), 0.0), matrix)
        for term, energy in zip(self._terms, energies, strict=True):
            local.energies[term.name] += energy
        # The sum takes the place of the local matrix, unless the next pass is to build on that.
        kept = matrix if fields is None else matrix.copy()
        value = combined((integrand.rest() for integrand in integrands), onto=local)
        return _Pass(value, kept, fields, rounding)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The functions move, the points move with their atoms, and the weights change."""
        grid, last = self._grid, accelerator.last_call(self)
        on_grid = GridDensity(grid, self._components, density)
        if last and self._needs_all_points and (change := self._change(density, last)) is not None:
            step, base = change.astype(np.float32), last.outcome.fields[0, :, :1]
            changed = GridDensity(grid, 1, density, step, base)
            on_grid.everywhere = changed.everywhere
        integrands = [term.at(on_grid, accelerator) for term in self._terms]
        by_atom, by_point = ThreadSums(grid.basis.n_atoms, 3), np.zeros((3, len(grid.weights)))
        energy_density, components = np.zeros(len(grid.weights)), self._components
        precision = DOUBLE if grid.precision == DOUBLE else SINGLE

        def visit(block: Block) -> None:
            products, orbitals = grid.functions_on(block, components > 1, precision)
            applied = work("applied", len(density), *orbitals.shape[1:], like=orbitals)
            matrices = [products.multiplier(one, spin) for spin, one in enumerate(on_grid.prepared)]
            rho = np.empty((len(density), components, len(block.weights)))
            for spin, times in enumerate(matrices):
                rho[spin] = density_on(orbitals, times, components, applied[spin])
            values, potential = _evaluate(block, rho, integrands)
            energy_density[block.span] = values.sum(axis=0)
            for spin, times in enumerate(matrices):
                partners = Partners.of(orbitals, times, applied[spin], potential[spin])
                by_point[:, block.span] += grid.orbitals.add_slopes(
                    block.points, block.shells, products.rows, partners, by_atom.local
                )

        in_parallel(visit, grid.blocks)
        gradient = grid.gradient(by_atom.total(), by_point, energy_density)
        return gradient + sum(integrand.explicit_gradient() for integrand in integrands)


def potential_matrix(grid: Grid, potential: Floats) -> Floats:
    """The matrix of a potential that is given at the points of all blocks, end to end."""
    half = ThreadSums(*grid.contraction.prepared(np.zeros((1, *grid.matrix_shape))).shape)

    def visit(block: Block) -> None:
        products, orbitals = grid.functions_on(block, 0)
        for factors in matrix_factors(orbitals, block.weights * potential[None, block.span]):
            products.add_product(*factors, half.local[0])

    in_parallel(visit, grid.blocks)
    return grid.contraction.finished(grid.sum(half.total()))[0]


def _evaluate(block: Block, rho: Floats, integrands: Sequence[Integrand]) -> tuple[Floats, Floats]:
    """Each integrand's values, and the weighted potential."""
    potential = np.zeros_like(rho)
    values = np.array([integrand(block, rho, potential) for integrand in integrands])
    potential *= block.weights
    return values, potential
