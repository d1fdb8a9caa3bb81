"""The potentials of products of orbitals at points, applied to vectors as they arise.

Each pair of atoms is taken in a frame whose z axis joins them, turned for each point so that the
point has y = 0. There a product has one or two values of m, and cosines do not meet sines. That
leaves about a fifth of the arithmetic of the Cartesian scheme for d shells, and a tenth for f.
"""

from integrals.point_potentials.driver import (
    TILE,
    CoulombOperator,
    PointPotentials,
    tile_norms,
)

__all__ = ["TILE", "CoulombOperator", "PointPotentials", "tile_norms"]
