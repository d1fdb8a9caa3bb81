"""From files, ASE atoms and PySCF molecules to a checked molecule with its basis."""

from scf.inputs.geometry import Geometry
from scf.inputs.molecule import build_molecule
from scf.inputs.xyz import format_xyz, parse_xyz, read_xyz

__all__ = ["Geometry", "build_molecule", "format_xyz", "parse_xyz", "read_xyz"]
