"""Terms that are integrals over the density, and the single pass over a grid that they share.

A semi-local functional is evaluated on each block as the pass reaches it. Any other term gives its
potential at all points beforehand, as an `Integrand`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import SharedSums, ThreadSums
from scf.terms.accelerator import OFF, Accelerator, Call
from scf.terms.grid import Grid
from scf.terms.grid.contraction import DOUBLE, SINGLE
from scf.terms.grid.functional import NO_FUNCTIONAL
from scf.terms.grid.passes import (
    NO_MATRICES,
    NO_VALUES,
    Density,
    Potential,
    differentiate,
    integrate,
    sweep,
)
from scf.terms.grid_kernel import kernel_on_grid
from scf.terms.kernel import Changes, by_differences
from scf.terms.term import Contribution, combined
from scf.terms.xc import ExchangeCorrelation


class Integrand:
    """ρ · potential + constant: a local term about one density, at all points of its grid.

    Its methods are given `rho`, the density of both spins at these points. The `potential` may
    have a leading axis of components, if `values` knows of that.
    """

    name, components = "linear", 1

    def __init__(self, potential: Floats, constant: Floats | float = 0.0) -> None:
        self.potential, self._constant = potential, constant

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        """One that is the same for any density is its own `LocalTerm`."""
        return self

    def values(self, rho: Floats) -> Floats:
        """The energy per volume."""
        return rho * self.potential + self._constant

    def rest(self, rho: Floats) -> Contribution:
        """The part of the term that is not that of the local potential."""
        return combined([])

    def explicit_gradient(self, rho: Floats) -> Floats | float:
        """The part of the gradient that is not through ρ or the weights."""
        return 0.0


class GridDensity:
    """The density of a density matrix on a grid, as (spin, component, point).

    With a `change` from another matrix, it is that one's density, the `base`, plus the change's.
    """

    def __init__(
        self,
        grid: Grid,
        components: int,
        matrix: Floats,
        change: Floats | None = None,
        base: Floats = NO_VALUES,
    ) -> None:
        self.matrix, self._grid, is_whole = matrix, grid, change is None
        self.precision = grid.precision if is_whole else grid.precision_of_changes
        self.prepared = grid.contraction.prepared(matrix if change is None else change)
        smaller = 0 if change is None else grid.decades_for(change)
        self._parts = Density(len(matrix), components, self.prepared, base, smaller=smaller)

    @property
    def parts(self) -> Density:
        """What a pass needs of it."""
        is_known = "everywhere" in vars(self)
        return (
            self._parts._replace(matrices=NO_MATRICES, base=self.everywhere)
            if is_known
            else self._parts
        )

    @cached_property
    def everywhere(self) -> Floats:
        """At all points, for a term whose potential at one point depends on all others."""
        rho = np.empty((*self._parts[:2], len(self._grid.weights)))
        nothing = Potential(), NO_MATRICES, np.empty(0), NO_MATRICES
        sweep(integrate, self._grid, self.precision, self._parts._replace(noted=rho), *nothing)
        return rho


class LocalTerm(Protocol):
    """An energy that is an integral over the first `components` components of the density.

    It is an `ExchangeCorrelation`, or it has `at(density, accelerator)`, which gives its
    `Integrand` for a `GridDensity`. It may have `linearised(changes)`, which gives a `LocalKernel`.
    """

    name: str
    components: int


class _Pass(NamedTuple):
    """A pass over the grid, with what the next one needs to add a change to it."""

    value: Contribution
    matrix: Floats  # of the local potential, if there are `fields`
    fields: Floats  # the density, and the weighted potential
    rounding: float  # the correction of the energy so far


class OnGrid:
    """The sum of local terms on one grid, of which at most one is a functional.

    With an accelerator, a density matrix within `largest_step` of the last one in every element is
    taken as a change from that, for which single precision is enough. Rounding in the density
    would reach the energy at first order. The matrix, of which only the change is rounded, says
    what that order should be.
    """

    def __init__(self, grid: Grid, terms: Sequence[LocalTerm], largest_step: float = 0.0) -> None:
        self._grid, self._terms, self._largest_step = grid, terms, largest_step
        self._components = max(term.components for term in terms)
        self._needs_all_points = any(getattr(term, "needs_all_points", False) for term in terms)
        self._xc = next((term for term in terms if isinstance(term, ExchangeCorrelation)), None)
        self._others: list[Any] = [term for term in terms if term is not self._xc]

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        def compute(last: Call | None) -> _Pass:
            change = self._change(density, last)
            outcome = last.outcome if last and change is not None else None
            return self._pass(density, accelerator, change, outcome)

        if not self._largest_step:
            return compute(None).value
        return accelerator.reuse(self, density, compute).value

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
        return change if max(change.max(), -change.min()) < self._largest_step else None

    def _pass(
        self, density: Floats, accelerator: Accelerator, change: Floats | None, last: _Pass | None
    ) -> _Pass:
        grid, fields = self._grid, last.fields if last else NO_MATRICES
        if not last and self._largest_step and accelerator.enabled:
            fields = np.zeros((2, len(density), self._components, len(grid.weights)))
        on_grid = GridDensity(
            grid, self._components, density, change, fields[0] if last else NO_VALUES
        )
        integrands = [term.at(on_grid, accelerator) for term in self._others]
        sums, half = ThreadSums(2), SharedSums(*on_grid.prepared.shape)
        rho = self._sweep(
            integrate, on_grid.precision, on_grid.parts, integrands, fields, sums, half
        )
        of_others = (integrand.values(rho) @ grid.weights for integrand in integrands)
        of_functional, first_order, *energies = grid.sum(np.array([*sums.total(), *of_others]))
        matrix, rounding = grid.contraction.finished(grid.sum(half.total())), 0.0
        if last and change is not None:
            matrix += last.matrix
            rounding = last.rounding + np.vdot(matrix, change) - first_order
        local = Contribution(dict.fromkeys((term.name for term in self._terms), 0.0), matrix)
        local.energies[self._terms[0].name] += rounding
        for term, energy in zip([*self._others, self._xc], [*energies, of_functional], strict=True):
            if term:
                local.energies[term.name] += energy
        # The sum takes the place of the local matrix, unless the next pass is to build on that.
        kept = matrix.copy() if len(fields) else matrix
        value = combined((integrand.rest(rho) for integrand in integrands), onto=local)
        return _Pass(value, kept, fields, rounding)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """The functions move, the points move with their atoms, and the weights change."""
        grid, last = self._grid, accelerator.last_call(self)
        on_grid = GridDensity(grid, self._components, density)
        parts, precision = on_grid.parts, DOUBLE if grid.precision == DOUBLE else SINGLE
        if last and self._needs_all_points and (change := self._change(density, last)) is not None:
            on_grid = GridDensity(grid, 1, density, change, last.outcome.fields[0])
        integrands = [term.at(on_grid, accelerator) for term in self._others]
        by_atom, by_point = ThreadSums(grid.basis.n_atoms, 3), np.empty((3, len(grid.weights)))
        energies = np.empty(len(grid.weights))
        rho = self._sweep(differentiate, precision, parts, integrands, energies, by_point, by_atom)
        for integrand in integrands:
            energies += integrand.values(rho)
        gradient = grid.gradient(by_atom.total(), by_point, energies)
        return gradient + sum(integrand.explicit_gradient(rho) for integrand in integrands)

    def _sweep(
        self, visit: Any, precision: Any, parts: Density, integrands: list[Integrand], *outputs: Any
    ) -> Floats:
        """Returns the density of both spins, if there are integrands to need it."""
        count, rows = len(self._grid.weights), [term.components for term in self._others]
        fixed, noted = (
            np.zeros((max(rows, default=0), count)),
            np.empty((parts.spins, bool(rows) * 1, count)),
        )
        for integrand, components in zip(integrands, rows, strict=True):
            fixed[:components] += integrand.potential
        potential = Potential(fixed, self._xc.in_libxc(parts.spins) if self._xc else NO_FUNCTIONAL)
        sweep(visit, self._grid, precision, parts._replace(noted=noted), potential, *outputs)
        return noted.sum(axis=0).ravel()


def potential_matrix(grid: Grid, potential: Floats) -> Floats:
    """The matrix of a potential that is given at the points of all blocks, end to end."""
    half = SharedSums(1, *grid.contraction.shape)
    given = Potential(np.array([potential])), NO_MATRICES, ThreadSums(2), half
    sweep(integrate, grid, grid.precision, Density(1, 1), *given)
    return grid.contraction.finished(grid.sum(half.total()))[0]
