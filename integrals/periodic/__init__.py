"""Matrices of a crystal, as real blocks over two atoms and a translation.

A mesh of N k-points makes every matrix periodic in a supercell of N cells. So a matrix has the
shape (n, N·n): its rows are the functions of one cell, and its columns those of the supercell. A
molecule is the case of no cell vectors and N = 1.

A gradient of a crystal has three more rows than atoms: the derivative by a strain, the *virial*.
"""

from integrals.periodic.kpoints import KPoints
from integrals.periodic.supercell import MOLECULE, Images, Supercell

__all__ = ["MOLECULE", "Images", "KPoints", "Supercell"]
