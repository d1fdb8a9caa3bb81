"""Local resolution of the identity: each atom pair's density in that pair's auxiliary functions."""

from lri.auxiliary import auxiliary_basis
from lri.fit import LocalFit
from lri.interaction import CoulombInteraction

__all__ = ["CoulombInteraction", "LocalFit", "auxiliary_basis"]
