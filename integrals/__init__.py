"""Two-centre Gaussian integrals and their derivatives by the solid-harmonic (SHG) scheme.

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

__all__ = [
    "Basis",
    "Shell",
    "coulomb",
    "erf_coulomb",
    "erfc_coulomb",
    "forces",
    "gaussian",
    "gaussian_coulomb",
    "kinetic",
    "overlap",
    "radial_moment",
    "threads",
    "three_index_overlap",
]
