"""The part of SMD that is not electrostatic, from the Minnesota code in PySCF.

Marenich, Cramer and Truhlar, J. Phys. Chem. B 113, 6378 (2009).
"""

from __future__ import annotations

from typing import Any

from pyscf import gto
from pyscf.solvent import smd

from scf.errors import InputError
from scf.terms.geometric import GeometricTerm, real_atoms


def surface_tension(mol: Any, solvent: str) -> GeometricTerm:
    """The energy of cavitation, dispersion and the solvent's structure."""
    # PySCF tells elements by their charges, so it must not see core potentials.
    atoms = list(zip(*(own.tolist() for own in real_atoms(mol)), strict=True))
    whole = gto.M(atom=atoms, unit="bohr", spin=None, basis=[[0, [1.0, 1.0]]], verbose=0)
    try:
        energy, gradient = smd.get_cds_legacy(smd.SMD(whole, solvent))
    except RuntimeError:
        raise InputError("--solvent-model smd needs a PySCF that was built with SMD") from None
    return GeometricTerm("solvent_tension", mol, energy, gradient)
