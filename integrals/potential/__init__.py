"""The matrix of the potential of spherical charges, such as nuclei and spherical atoms.

These integrals have three centres, so they go by McMurchie and Davidson's Hermite expansion.
"""

from integrals.potential.charges import SphericalCharge, SphericalPotential

__all__ = ["SphericalCharge", "SphericalPotential"]
