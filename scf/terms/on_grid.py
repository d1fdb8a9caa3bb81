"""Terms that are integrals over the density, and the single pass over a grid that they share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from integrals.arrays import Floats
from integrals.basis import sum_by_atom
from integrals.machinery.threads import ThreadSums
from scf.resources.threads import in_parallel
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import add_matrix, density_on, slopes_of, submatrix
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
        self._contracted, self._base = matrix if change is None else change, base

    def on(self, block: Block, extra_order: int = 0) -> tuple[Floats, Floats]:
        """The functions on a block, with `extra_order` further derivatives, and the density."""
        order = (self._components > 1) + extra_order
        orbitals = self._grid.orbitals(block.points, block.shells, len(block.functions), order)
        if "everywhere" in vars(self):
            return orbitals, np.ascontiguousarray(self.everywhere[..., block.span])
        rho = np.empty((len(self.matrix), self._components, len(block.weights)))
        for spin, matrix in enumerate(self._contracted):
            rho[spin] = density_on(orbitals, submatrix(matrix, block.functions), self._components)
        return orbitals, rho if self._base is None else rho + self._base[..., block.span]

    @cached_property
    def everywhere(self) -> Floats:
        """At all points, for a term whose potential at one point depends on all others."""
        rho = np.empty((len(self.matrix), self._components, len(self._grid.weights)))

        def fill(block: Block) -> None:
            rho[..., block.span] = self.on(block)[1]

        in_parallel(fill, self._grid.blocks)
        return rho


class LocalTerm(Protocol):
    """An energy that is an integral over the first `components` components of the density."""

    name: str
    components: int

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """The integrand for this density."""


class _Pass(NamedTuple):
    """A pass over the grid, with what the next one needs to add a change to it."""

    value: Contribution
    matrix: Floats  # of the local potential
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

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        def integrate(last: Call | None) -> _Pass:
            if last and last.argument.shape == density.shape:
                change = density - last.argument
                if abs(change).max() < self._largest_step:
                    change[abs(change) < 1e-18] = 0.0  # denormal numbers are slow
                    return self._pass(density, accelerator, change, last.outcome)
            return self._pass(density, accelerator)

        if not self._largest_step:
            return integrate(None).value
        return accelerator.reuse(self, density, integrate).value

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
        sums, half = ThreadSums(len(integrands) + 1), ThreadSums(*density.shape)

        def visit(block: Block) -> None:
            orbitals, rho = on_grid.on(block)
            values, potential = _evaluate(block, rho, integrands)
            sums.local[1:] += values @ block.weights
            if fields is not None:
                new = np.array([rho, potential])
                steps, fields[..., block.span] = new - fields[..., block.span], new
                sums.local[0] += np.vdot(potential, steps[0])
                potential = steps[1]
            for of_spin, matrix in zip(potential, half.local, strict=True):
                add_matrix(orbitals, of_spin, block.functions, matrix, step)

        in_parallel(visit, grid.blocks)
        (first_order, *energies), matrix = grid.sum(sums.total()), grid.sum(half.total())
        matrix, rounding = matrix + matrix.mT, 0.0
        if last and change is not None:
            matrix += last.matrix
            rounding = last.rounding + np.vdot(matrix, change) - first_order
        energies[0] += rounding
        names = [term.name for term in self._terms]
        local = Contribution(dict(zip(names, energies, strict=True)), matrix)
        value = combined([local, *(integrand.rest() for integrand in integrands)])
        return _Pass(value, matrix, fields, rounding)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The functions move, the points move with their atoms, and the weights change."""
        grid, on_grid = self._grid, GridDensity(self._grid, self._components, density)
        integrands = [term.at(on_grid, accelerator) for term in self._terms]
        by_atom, by_function = ThreadSums(grid.basis.n_atoms, 3), ThreadSums(grid.basis.size, 3)
        energy_density = np.zeros(len(grid.owners))

        def visit(block: Block) -> None:
            orbitals, rho = on_grid.on(block, extra_order=1)
            values, potential = _evaluate(block, rho, integrands)
            by_point, real = np.zeros_like(block.points), slice(len(block.places))
            for of_spin, matrix in zip(potential, density, strict=True):
                slopes = slopes_of(orbitals, submatrix(matrix, block.functions), of_spin)
                by_function.local[block.functions] += slopes[0]
                by_point += slopes[1]
            np.add.at(by_atom.local, grid.owners[block.places], by_point.T[real])
            energy_density[block.places] = values.sum(axis=0)[real]

        in_parallel(visit, grid.blocks)
        gradient = grid.sum(sum_by_atom(grid.basis, by_function.total()) + by_atom.total())
        gradient += grid.weight_gradient(grid.sum(energy_density))
        return gradient + sum(integrand.explicit_gradient() for integrand in integrands)


def _evaluate(block: Block, rho: Floats, integrands: Sequence[Integrand]) -> tuple[Floats, Floats]:
    """Each integrand's values, and the weighted potential."""
    potential = np.zeros_like(rho)
    values = np.array([integrand(block, rho, potential) for integrand in integrands])
    potential *= block.weights
    return values, potential
