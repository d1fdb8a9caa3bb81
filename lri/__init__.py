"""Local resolution of the identity: each atom pair's density in that pair's auxiliary functions."""

from lri.auxiliary import auxiliary_basis
from lri.damping import DampedFit
from lri.exchange import LocalExchange
from lri.fit import LocalFit
from lri.interaction import CoulombInteraction

__all__ = ["CoulombInteraction", "DampedFit", "LocalExchange", "LocalFit", "auxiliary_basis"]
