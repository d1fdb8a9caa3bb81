"""The kernel of local terms: one pass over a molecule's grid for a whole batch of changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.threads import SharedSums
from scf.resources import in_parallel
from scf.terms.grid import Block, Grid
from scf.terms.grid.contraction import Precision, add_densities, add_matrices, in_precision
from scf.terms.grid.staircase import plain_products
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
    ground, steps = (
        contraction.prepared(density),
        contraction.prepared(changes.symmetric.reshape(-1, *shape)),
    )
    half = SharedSums(*steps.shape)

    def visit(block: Block) -> None:
        orbitals = grid.orbitals(
            block.points, block.shells, len(block.functions), int(components > 1)
        )
        rho, of_changes = (
            np.zeros((len(one), components, len(block.weights))) for one in (ground, steps)
        )
        add_densities(plain_products(block.functions, orbitals), ground, orbitals, rho)
        orbitals = in_precision(orbitals, precision.stored)
        add_densities(
            products := plain_products(block.functions, orbitals), steps, orbitals, of_changes
        )
        potentials = np.zeros((batch, *rho.shape))
        for kernel in kernels:
            kernel(block, rho, of_changes.reshape(potentials.shape), potentials)
        potentials *= block.weights
        add_matrices(products, orbitals, potentials.reshape(of_changes.shape), half.local)

    in_parallel(visit, grid.blocks)
    matrices = contraction.finished(grid.sum(half.total())).reshape(batch, spins, *shape)
    for kernel in kernels:
        matrices += kernel.rest()
    return matrices
