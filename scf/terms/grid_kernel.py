"""The kernel of local terms: one pass over a molecule's grid for a whole batch of changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import ThreadSums
from scf.resources import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import Precision, Products, density_on, in_precision, matrix_factors
from scf.terms.kernel import NO_CHANGE, Changes


class LocalKernel:
    """A local term's response to one batch of changes. Blocks reach it from several threads."""

    def __call__(self, block: Block, rho: Floats, changes: Floats, potentials: Floats) -> None:
        """Add the changes of the potential, for these of the density `rho`.

        Both have the shape (batch, spin, component, point).
        """

    def rest(self) -> Floats:
        """After all blocks: the part of the kernel that is not that of the local potential."""
        return NO_CHANGE


def kernel_on_grid(
    grid: Grid,
    kernels: Sequence[LocalKernel],
    components: int,
    density: Floats,
    changes: Changes,
    precision: Precision,
) -> Floats:
    """The sum of the kernels. The changes are contracted in `precision`."""
    contraction, (batch, spins, *shape) = grid.contraction, changes.matrices.shape
    steps = np.where(abs(changes.symmetric) < 1e-18, 0.0, changes.symmetric)  # denormals are slow
    steps = steps.astype(precision.stored).reshape(-1, *shape)
    half = ThreadSums(*steps.shape)

    def densities(products: Products, orbitals: Floats, matrices: Floats) -> Floats:
        rho = np.empty((len(matrices), components, orbitals.shape[2]))
        for values, matrix in zip(rho, matrices, strict=True):
            values[:] = density_on(orbitals, products.multiplier(matrix), components)
        return rho

    def visit(block: Block) -> None:
        products, orbitals = grid.functions_on(block, components > 1)
        rho = densities(products, orbitals, density)
        products, orbitals = Products(block.functions, precision), in_precision(orbitals, steps)
        of_changes = densities(products, orbitals, steps).reshape(batch, spins, components, -1)
        potentials = np.zeros_like(of_changes)
        for kernel in kernels:
            kernel(block, rho, of_changes, potentials)
        weighted = (potentials * block.weights).reshape(len(steps), components, -1)
        for potential, matrix in zip(weighted, half.local, strict=True):
            for factors in matrix_factors(orbitals, potential):
                products.add_product(*factors, matrix)

    in_parallel(visit, grid.blocks)
    matrices = contraction.finished(grid.sum(half.total())).reshape(changes.matrices.shape)
    for kernel in kernels:
        matrices += kernel.rest()
    return matrices
