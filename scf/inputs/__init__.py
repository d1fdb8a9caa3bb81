"""From files, ASE atoms and PySCF molecules to a checked molecule or crystal with its basis."""

from scf.inputs.cell import UnitCell
from scf.inputs.geometry import Geometry
from scf.inputs.molecule import build_molecule
from scf.inputs.sources import read_geometries
from scf.inputs.xyz import format_xyz, parse_xyz, read_xyz

__all__ = [
    "Geometry",
    "UnitCell",
    "build_molecule",
    "format_xyz",
    "parse_xyz",
    "read_geometries",
    "read_xyz",
]
