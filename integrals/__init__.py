"""One-electron Gaussian integrals and their derivatives, by solid harmonics (SHG) on two centres.

Atomic units. Real spherical functions in PySCF's order, phase and normalisation.
"""

from integrals.basis import Basis
from integrals.machinery.threads import threads
from integrals.matrices import (
    coulomb,
    erf_coulomb,
    erfc_coulomb,
    forces,
    gaussian,
    gaussian_coulomb,
    kinetic,
    overlap,
    radial_moment,
    three_index_overlap,
)
from integrals.shells import Shell
from integrals.three_centres import (
    charge_potential,
    density_potential,
    multipole,
    three_centre_coulomb,
    three_centre_overlap,
)

__all__ = [
    "Basis",
    "Shell",
    "charge_potential",
    "coulomb",
    "density_potential",
    "erf_coulomb",
    "erfc_coulomb",
    "forces",
    "gaussian",
    "gaussian_coulomb",
    "kinetic",
    "multipole",
    "overlap",
    "radial_moment",
    "threads",
    "three_centre_coulomb",
    "three_centre_overlap",
    "three_index_overlap",
]
