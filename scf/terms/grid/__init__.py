"""Integration on atomic grids, in compact blocks that hold only the orbitals that reach them."""

from scf.terms.grid.blocks import Block, Grid

__all__ = ["Block", "Grid"]
