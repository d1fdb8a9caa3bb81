"""Which coordinates may not move."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scf.errors import InputError
from scf.inputs.cell import Frozen
from scf.settings import atom_list


def stated_constraints(source: Any) -> Any:
    """Those of ASE's `Atoms`, or the flags of a file as such."""
    frozen = getattr(source, "frozen", None)
    return frozen.in_ase() if isinstance(frozen, Frozen) else getattr(source, "constraints", ())


def held_coordinates(molecule: Any, n_atoms: int) -> NDArray[np.bool_]:
    """An (n_atoms, 3) mask of these. One that it cannot express is refused."""
    held = np.zeros((n_atoms, 3), dtype=bool)
    for constraint in stated_constraints(molecule):
        kind = type(constraint).__name__  # not a subclass, which may do anything
        if kind not in ("FixAtoms", "FixCartesian"):
            raise InputError(
                f"lridft honours FixAtoms and FixCartesian, but not {kind}; "
                "use ASE's own optimisers or Vibrations with lridft.Calculator"
            )
        if not all(-n_atoms <= atom < n_atoms for atom in constraint.index):
            raise InputError(f"{kind} names an atom beyond the {n_atoms} that there are")
        held[constraint.index] |= True if kind == "FixAtoms" else constraint.mask
    return held


def chosen_atoms(given: Any, n_atoms: int, flag: str) -> list[int]:
    """Indices from 0. Text such as `1-3,7` counts from 1, and numbers count from 0."""
    atoms: list[Any] = []
    for part in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        atoms += atom_list(part, flag) if isinstance(part, str) else [part]
    if not all(isinstance(atom, Integral) and 0 <= int(atom) < n_atoms for atom in atoms):
        raise InputError(f"{flag} {given} names an atom outside the {n_atoms} that there are")
    return sorted(set(map(int, atoms)))
