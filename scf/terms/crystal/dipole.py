"""The dipole correction of a slab, which takes off the field that its images make in the vacuum.

It is 2π μ² / V, for the dipole μ along the normal: Bengtsson, Phys. Rev. B 59, 12301 (1999). A wire
has a share of that for each direction across it, from the sum over a lattice of line dipoles.
"""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from scf.terms.crystal.neutral_atoms import Atoms
from scf.terms.grid.periodic import PeriodicGrid
from scf.terms.on_grid import Integrand, OnGrid, potential_matrix
from scf.terms.term import Contribution, total_of


def share_in_wire(along: float, beside: float) -> float:
    """For a dipole along one of the two vacuum vectors, from their lengths. A square has ½."""
    if along < beside:
        return 1 - share_in_wire(beside, along)
    ratio = np.pi * along / beside
    return float(
        1 - ratio / 6 + ratio * np.sum(np.sinh(np.minimum(ratio * np.arange(1, 8), 99)) ** -2)
    )


class DipoleCorrection(Integrand):
    """`across` is the cell vector that spans the vacuum, at right angles to the other two.

    The grid must not have been reduced by an operation that turns it round.
    """

    name = "dipole_correction"

    def __init__(
        self, atoms: Atoms, grid: PeriodicGrid, atomic_density: Floats, across: Floats, share: float
    ) -> None:
        self._atoms, self._grid, self._atomic_density = atoms, grid, atomic_density
        length = np.linalg.norm(across)
        self._normal, self._factor = (
            across / length,
            2 * np.pi * share / atoms.supercell.lattice.volume,
        )
        self._points = np.hstack([np.empty((3, 0)), *grid.points])
        heights = atoms.centres @ self._normal
        bottom = 0.5 * (heights.min() + heights.max() - length)
        self._heights = (self._normal @ self._points - bottom) % length - 0.5 * length
        super().__init__(self._heights, -atomic_density * self._heights)  # that of the dipole
        self._matrix = potential_matrix(grid, self._heights)
        self._of_atoms = grid.integrate(atomic_density * self._heights)

    def __call__(self, density: Floats) -> Contribution:
        dipole = self._dipole(density)
        energies = {self.name: self._factor * dipole**2}
        return Contribution(energies, 2 * self._factor * dipole * self._matrix)

    def gradient(self, density: Floats) -> Floats:
        """The functions, the grid and ρ0 move, and a strain changes the heights and the volume."""
        dipole, normal = self._dipole(density), self._normal
        slope = OnGrid(self._grid, [self]).gradient(total_of(density)[None])
        slope[-3:] += dipole * (np.outer(normal, normal) - 0.5 * np.eye(3))
        return 2 * self._factor * dipole * slope

    def explicit_gradient(self, rho: Floats) -> Floats:
        grid = self._grid
        at_rest, by_point = self._atoms.density.gradient(grid.points, -grid.weights * self._heights)
        lifted = np.outer(self._normal, grid.weights * (rho - self._atomic_density))
        at_rest[-3:] -= self._points @ lifted.T
        return grid.moving(at_rest, by_point + lifted)

    def _dipole(self, density: Floats) -> float:
        """∫ (ρ - ρ0) z, since neutral atoms have none."""
        return float(np.vdot(total_of(density), self._matrix)) - self._of_atoms
