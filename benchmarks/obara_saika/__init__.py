"""The same integrals by the recursions of Obara and Saika, J. Chem. Phys. 84, 3963 (1986).

This is the reference for the SHG engine and the baseline of its benchmarks, and shares no numerics
with it. For each pair of exponent sets (`sets`) a scalar kernel recurs over primitive Cartesian
Gaussians (`local`, `interactions`), and matrix products contract them to spherical functions
(`driver`). Nothing is screened, and no symmetry is used.
"""

from benchmarks.obara_saika.matrices import (
    coulomb,
    erf_coulomb,
    erfc_coulomb,
    gaussian,
    gaussian_coulomb,
    kinetic,
    overlap,
    radial_moment,
    three_index_overlap,
)

__all__ = [
    "coulomb",
    "erf_coulomb",
    "erfc_coulomb",
    "gaussian",
    "gaussian_coulomb",
    "kinetic",
    "overlap",
    "radial_moment",
    "three_index_overlap",
]
