"""Products of orbitals in the Coulomb field of charges, spherical atoms and auxiliary functions.

These integrals have three centres, so they go by McMurchie and Davidson's Hermite expansion.
"""

from integrals.potential.among_charges import Charges
from integrals.potential.of_charges import ChargeCoulomb
from integrals.potential.three_centre import SphericalCharge, SphericalPotential, ThreeCentreCoulomb

__all__ = [
    "ChargeCoulomb",
    "Charges",
    "SphericalCharge",
    "SphericalPotential",
    "ThreeCentreCoulomb",
]
