"""Gaussian integrals by the solid-harmonic scheme."""

from integrals.basis import Basis
from integrals.shells import Shell

__all__ = ["Basis", "Shell"]
