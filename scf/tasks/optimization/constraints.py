"""ASE's constraints, as the coordinates that an optimisation must not move."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scf.errors import InputError
from scf.inputs import Geometry


def held_coordinates(molecule: Any, n_atoms: int) -> NDArray[np.bool_]:
    """An (n_atoms, 3) mask. A constraint that it cannot express is refused."""
    if isinstance(molecule, Geometry) and ":move_mask:" in molecule.comment:
        raise InputError(
            "the file holds atoms in place with move_mask, which is not read here; "
            "give lridft.optimize the Atoms from ase.io.read"
        )
    held = np.zeros((n_atoms, 3), dtype=bool)
    for constraint in getattr(molecule, "constraints", ()):
        kind = type(constraint).__name__  # not a subclass, which may do anything
        if kind not in ("FixAtoms", "FixCartesian"):
            raise InputError(
                f"lridft.optimize honours FixAtoms and FixCartesian, but not {kind}; "
                "use one of ASE's optimisers with lridft.Calculator"
            )
        if not all(-n_atoms <= atom < n_atoms for atom in constraint.index):
            raise InputError(f"{kind} names an atom beyond the {n_atoms} that there are")
        held[constraint.index] |= True if kind == "FixAtoms" else constraint.mask
    return held
