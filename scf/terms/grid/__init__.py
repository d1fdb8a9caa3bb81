"""Integration on atomic grids, in compact blocks that hold only the orbitals that reach them."""

from scf.terms.grid.blocks import Block, Grid
from scf.terms.grid.molecular import MolecularGrid

__all__ = ["Block", "Grid", "MolecularGrid"]
