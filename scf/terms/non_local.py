"""VV10: Vydrov and Van Voorhis, J. Chem. Phys. 133, 244103 (2010).

    E = ∫ ρ (β + ½ ∫ ρ' Φ),        Φ = -3 / (2 g g' (g + g')),        g = ω0 R² + κ

ω0 and κ are functions of the density and its gradient at one point.
"""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import kernel
from integrals.compiled.lanes import WIDTH, aligned_empty, as_lanes, reciprocal, splat
from integrals.machinery.threads import parallel_map
from scf.inputs.functionals import Functional
from scf.resources.threads import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.on_grid import Integrand, OnGrid, density_at
from scf.terms.term import Contribution

_NAME = "non_local_correlation"
_LEAST_DENSITY = 1e-8
_LEAST_ELECTRONS = 1e-10  # at a point, for it to act on the others
_COLUMNS = 6  # of a point: x, y, z, ω0, κ and its electrons


class NonLocalCorrelation:
    """The double integral on one grid. It depends on the total density alone."""

    def __init__(self, grid: Grid, functional: Functional) -> None:
        self._grid = grid
        self._parts = [_Part(grid, b, c, share) for (b, c), share in functional.non_local]
        self._on_grid = OnGrid(grid, self._parts)

    def __call__(self, density: Floats) -> Contribution:
        whole = self._on_grid(density.sum(axis=0, keepdims=True))
        return Contribution({_NAME: whole.energy}, whole.matrix)

    def gradient(self, density: Floats) -> Floats:
        """That of a local term, and the change of R as the points move with their atoms."""
        total = density.sum(axis=0, keepdims=True)
        return self._on_grid.gradient(total) + sum(part.pull() for part in self._parts)


class _Part(Integrand):
    """A local term once `at` has gathered all points. Its integrand is ∂E/∂weight."""

    components = 4

    def __init__(self, grid: Grid, b: float, c: float, share: float) -> None:
        self._grid, self._b, self._c, self._share = grid, b, c, share
        self.name, self._beta = f"{_NAME} {b} {c}", (3 / b**2) ** 0.75 / 32

    def at(self, density: Floats) -> Integrand:
        grid, table = self._grid, np.zeros((len(self._grid.owners), _COLUMNS))

        def gather(block: Block) -> tuple[int, Floats]:
            own = self._points(block, density_at(grid, block, density, self.components)[1][0])
            table[block.places] = own.T[: len(block.places)]
            return block.number, own

        self._own = dict(in_parallel(gather, grid.blocks))
        self._twice_counted: dict[int, float] = {}
        table = grid.ranks.sum(table)
        self._all = table[abs(table[:, 5]) > _LEAST_ELECTRONS]
        return self

    def __call__(self, block: Block, rho: Floats, potential: Floats) -> Floats:
        own, sums = self._own[block.number], aligned_empty(3, len(block.weights))
        _kernel_sums(own, self._all, sums)
        (field, by_kappa, by_omega), (omega, kappa) = sums, own[3:5]
        counts, n = self._share * (rho[0, 0] > _LEAST_DENSITY), rho[0, 0].clip(_LEAST_DENSITY)
        gap = self._c * (rho[0, 1:4] ** 2).sum(axis=0) / n**4  # the squared band gap, over |∇ρ|²
        through_omega = 2 * np.pi / 3 * n - 2 * gap * (rho[0, 1:4] ** 2).sum(axis=0)
        by_density = self._beta + field + by_kappa * kappa / 6 + by_omega * through_omega / omega
        potential[0, 0] += counts * by_density
        potential[0, 1:4] += counts * by_omega * 2 * n * gap / omega * rho[0, 1:4]
        self._twice_counted[block.number] = self._share * float(own[5] @ field)
        return counts * n * (self._beta + field)

    def rest(self) -> Contribution:
        twice = self._grid.ranks.sum(np.array([sum(self._twice_counted.values(), 0.0)]))[0]
        return Contribution({self.name: -0.5 * twice}, np.zeros(()))

    def pull(self) -> Floats:
        """The gradient through R, at the density of the last `at`."""
        grid = self._grid

        def on(block: Block) -> Floats:
            own, sums = self._own[block.number], aligned_empty(3, len(block.weights))
            _kernel_slopes(own, self._all, sums)
            return (self._share * own[5] * sums).T[: len(block.places)]

        gradient = np.zeros((grid.basis.n_atoms, 3))
        for block, by_point in zip(grid.blocks, parallel_map(on, grid.blocks), strict=True):
            np.add.at(gradient, grid.owners[block.places], by_point)
        return grid.ranks.sum(gradient)

    def _points(self, block: Block, rho: Floats) -> Floats:
        own, n = aligned_empty(_COLUMNS, len(block.weights)), rho[0].clip(_LEAST_DENSITY)
        own[:3] = block.points
        own[3] = np.sqrt(self._c * ((rho[1:] ** 2).sum(axis=0) / n**2) ** 2 + 4 * np.pi / 3 * n)
        own[4] = self._b * 1.5 * np.pi * (n / (9 * np.pi)) ** (1 / 6)
        own[5] = block.weights * n * (rho[0] > _LEAST_DENSITY)
        return own


@kernel
def _kernel_sums(own: Floats, others: Floats, out: Floats) -> None:
    """Σ q' Φ, and its derivatives by this point's κ and ω0."""
    count, columns = own.shape[1] // WIDTH, as_lanes(own)
    for p in range(count):
        x, y, z = columns[p], columns[count + p], columns[2 * count + p]
        omega, kappa = columns[3 * count + p], columns[4 * count + p]
        field, by_kappa, by_omega = splat(0.0), splat(0.0), splat(0.0)
        for j in range(len(others)):
            dx, dy, dz = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            r2 = dx * dx + dy * dy + dz * dz
            g, h = omega * r2 + kappa, others[j, 3] * r2 + others[j, 4]
            inverse = reciprocal(g * h * (g + h))
            value = others[j, 5] * inverse
            slope = value * inverse * h * (2.0 * g + h)
            field, by_kappa, by_omega = field + value, by_kappa + slope, by_omega + slope * r2
        as_lanes(out)[p] = -1.5 * field
        as_lanes(out)[count + p] = 1.5 * by_kappa
        as_lanes(out)[2 * count + p] = 1.5 * by_omega


@kernel
def _kernel_slopes(own: Floats, others: Floats, out: Floats) -> None:
    """The derivative of Σ q' Φ by this point's position."""
    count, columns = own.shape[1] // WIDTH, as_lanes(own)
    for p in range(count):
        x, y, z = columns[p], columns[count + p], columns[2 * count + p]
        omega, kappa = columns[3 * count + p], columns[4 * count + p]
        by_x, by_y, by_z = splat(0.0), splat(0.0), splat(0.0)
        for j in range(len(others)):
            dx, dy, dz = x - others[j, 0], y - others[j, 1], z - others[j, 2]
            r2 = dx * dx + dy * dy + dz * dz
            g, h = omega * r2 + kappa, others[j, 3] * r2 + others[j, 4]
            inverse = reciprocal(g * h * (g + h))
            rates = omega * h * (2.0 * g + h) + others[j, 3] * g * (g + 2.0 * h)
            slope = others[j, 5] * inverse * inverse * rates
            by_x, by_y, by_z = by_x + slope * dx, by_y + slope * dy, by_z + slope * dz
        as_lanes(out)[p] = 3.0 * by_x
        as_lanes(out)[count + p] = 3.0 * by_y
        as_lanes(out)[2 * count + p] = 3.0 * by_z
