"""The energy of one geometry: what is built once, and the sum of the terms."""

from scf.model.assembly import kohn_sham_of
from scf.model.kohn_sham import KohnSham
from scf.model.system import System

__all__ = ["KohnSham", "System", "kohn_sham_of"]
