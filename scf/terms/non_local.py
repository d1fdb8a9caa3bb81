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
from scf.terms.accelerator import OFF, Accelerator
from scf.terms.grid import Block, Grid
from scf.terms.kernel import NO_CHANGE, Changes, by_differences
from scf.terms.on_grid import GridDensity, Integrand, OnGrid
from scf.terms.term import Contribution

_NAME = "non_local_correlation"
_LEAST_DENSITY = 1e-8
_LEAST_ELECTRONS = 1e-10  # at a point, for it to act on the others
_COLUMNS = 6  # of a point: x, y, z, ω0, κ and its electrons


class NonLocalCorrelation:
    """The double integral on one grid. It depends on the total density alone."""

    def __init__(self, grid: Grid, functional: Functional) -> None:
        parts = [_Part(grid, b, c, share) for (b, c), share in functional.non_local]
        self._on_grid = OnGrid(grid, parts)

    def __call__(self, density: Floats, accelerator: Accelerator = OFF) -> Contribution:
        whole = self._on_grid(density.sum(axis=0, keepdims=True))
        return Contribution({_NAME: whole.energy}, whole.matrix)

    def gradient(self, density: Floats, accelerator: Accelerator = OFF) -> Floats:
        """That of a local term, and the change of R as the points move with their atoms."""
        return self._on_grid.gradient(density.sum(axis=0, keepdims=True))

    def kernel(self, density: Floats, changes: Changes) -> Floats:
        """By differences. Spectra leave it out, as PySCF does."""
        is_left_out = changes.optical or changes.triplet
        return NO_CHANGE if is_left_out else by_differences(self, density, changes)


class _Part:
    """VV10 with one pair of parameters, as a `LocalTerm`."""

    components = 4

    def __init__(self, grid: Grid, b: float, c: float, share: float) -> None:
        self.grid, self.b, self.c, self.share = grid, b, c, share
        self.name, self.beta = f"{_NAME} {b} {c}", (3 / b**2) ** 0.75 / 32

    def at(self, density: GridDensity, accelerator: Accelerator) -> Integrand:
        return _Integrand(self, density.everywhere[0])

    def columns(self, block: Block, rho: Floats) -> Floats:
        """What the kernels read of each point."""
        table, n = aligned_empty(_COLUMNS, len(block.weights)), rho[0].clip(_LEAST_DENSITY)
        table[:3] = block.points
        table[3] = np.sqrt(self.c * ((rho[1:] ** 2).sum(axis=0) / n**2) ** 2 + 4 * np.pi / 3 * n)
        table[4] = self.b * 1.5 * np.pi * (n / (9 * np.pi)) ** (1 / 6)
        table[5] = block.weights * n * (rho[0] > _LEAST_DENSITY)
        return table


class _Integrand(Integrand):
    """∂E/∂weight, which counts each pair of points twice."""

    def __init__(self, part: _Part, rho: Floats) -> None:
        self._part, self._rho = part, rho
        table = np.zeros((len(part.grid.owners), _COLUMNS))
        for block in part.grid.blocks:
            table[block.places] = part.columns(block, rho[:, block.span]).T[: len(block.places)]
        table = part.grid.sum(table)
        self._others = table[abs(table[:, 5]) > _LEAST_ELECTRONS]
        super().__init__(np.empty_like(rho))
        self._values = np.empty(rho.shape[1])
        self._twice_counted = sum(parallel_map(self._fill, part.grid.blocks))

    def values(self, rho: Floats) -> Floats:
        return self._values

    def _fill(self, block: Block) -> float:
        """Returns the block's part of the energy that is counted twice."""
        part, sums, rho = self._part, aligned_empty(3, len(block.weights)), self._rho[:, block.span]
        _kernel_sums(table := part.columns(block, rho), self._others, sums)
        (field, by_kappa, by_omega), (omega, kappa) = sums, table[3:5]
        counts, n = part.share * (rho[0] > _LEAST_DENSITY), rho[0].clip(_LEAST_DENSITY)
        gap = part.c * (rho[1:] ** 2).sum(axis=0) / n**4  # the squared band gap, over |∇ρ|²
        through_omega = 2 * np.pi / 3 * n - 2 * gap * (rho[1:] ** 2).sum(axis=0)
        by_density = part.beta + field + by_kappa * kappa / 6 + by_omega * through_omega / omega
        self.potential[0, block.span] = counts * by_density
        self.potential[1:, block.span] = counts * by_omega * 2 * n * gap / omega * rho[1:]
        self._values[block.span] = counts * n * (part.beta + field)
        return part.share * (table[5] @ field)

    def rest(self, rho: Floats) -> Contribution:
        (twice,) = self._part.grid.sum(np.array([self._twice_counted]))
        return Contribution({self._part.name: -0.5 * twice}, np.zeros(()))

    def explicit_gradient(self, rho: Floats) -> Floats:
        part, grid = self._part, self._part.grid

        def on(block: Block) -> Floats:
            table = part.columns(block, self._rho[:, block.span])
            _kernel_slopes(table, self._others, sums := aligned_empty(3, len(block.weights)))
            return part.share * table[5] * sums

        return grid.sum(
            grid.through_points(np.hstack([np.empty((3, 0)), *parallel_map(on, grid.blocks)]))
        )


@kernel
def _kernel_sums(table: Floats, others: Floats, out: Floats) -> None:
    """Σ q' Φ, and its derivatives by this point's κ and ω0."""
    count, columns = table.shape[1] // WIDTH, as_lanes(table)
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
def _kernel_slopes(table: Floats, others: Floats, out: Floats) -> None:
    """The derivative of Σ q' Φ by this point's position."""
    count, columns = table.shape[1] // WIDTH, as_lanes(table)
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
