"""Products of orbitals in the Coulomb field of nuclei, spherical atoms and auxiliary functions.

These integrals have three centres, so they go by McMurchie and Davidson's Hermite expansion.
"""

from integrals.potential.charges import SphericalCharge, SphericalPotential
from integrals.potential.three_centre import ThreeCentreCoulomb

__all__ = ["SphericalCharge", "SphericalPotential", "ThreeCentreCoulomb"]
