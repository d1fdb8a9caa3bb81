"""From hartree to the units that people read (CODATA 2018)."""

EV_PER_HARTREE = 27.211386246
KCAL_PER_HARTREE = 627.509474

EV_TIMES_NM = 1239.841984
"""The product of a photon's energy and its wavelength."""
