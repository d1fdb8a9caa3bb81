"""xyz files, as people and other programs write them."""

from scf.inputs.xyz.reading import parse_xyz, read_xyz
from scf.inputs.xyz.writing import format_xyz

__all__ = ["format_xyz", "parse_xyz", "read_xyz"]
