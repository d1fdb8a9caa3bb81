"""The mesh of a crystal, and the options that a crystal or a molecule cannot have."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from integrals.basis import BOHR_IN_ANGSTROM
from integrals.periodic import Supercell
from scf.errors import InputError
from scf.inputs.cell import crystal_of
from scf.inputs.functionals import Functional, parse_functional
from scf.settings import Settings

METAL_SMEARING = 0.01
"""The kT that a metal gets if none is given, in hartree."""

# In Å: the default supercell is at most so wide in each direction. Screened exchange reaches far.
_WIDTH, _HYBRID_WIDTH, _METAL_WIDTH = 18.0, 24.0, 30.0
_SMALLEST_OMEGA = 0.05  # bohr⁻¹; the lattice sum of exchange grows as 1/ω³


def check_options(mol: Any, functional: Functional, settings: Settings) -> None:
    """Refuse by name what has no meaning for these atoms, or is not built for them."""
    for name in filter(vars(settings).get, ("polarizability", "stability")):
        check_response(mol, settings, f"--{name}", optical=bool(settings.frequency))
    if not (crystal := crystal_of(mol)):
        for name in filter(vars(settings).get, ("kpoints", "stress")):
            raise InputError(f"--{name} needs a periodic cell, and this input is a molecule")
        if settings.x2c and (mol._pseudo or len(mol._ecpbas)):
            raise InputError(
                "--x2c is for all-electron sets such as x2c-svpall, and this basis has a core "
                "potential, which holds relativity already"
            )
        return
    refusals = {
        f"{settings.xc!r} has exact exchange at long range, which is not built for crystals; "
        "use a screened hybrid such as hse06": functional.long_range,
        f"a crystal needs an --omega of at least {_SMALLEST_OMEGA}": functional.is_hybrid
        and functional.omega < _SMALLEST_OMEGA,
        f"the VV10 part of {settings.xc!r} is not built for crystals": functional.non_local,
        f"--exchange {settings.exchange} is not built for crystals": settings.exchange != "exact",
        "--x2c is not built for crystals": settings.x2c,
        "--analyse is not built for crystals; --charges is": settings.analyse,
        "--solvent is not built for crystals": settings.solvent is not None,
        "--point-charges is not built for crystals": settings.point_charges is not None,
        "--electric-field has no periodic potential in a crystal": settings.electric_field,
        "--broken-symmetry is for molecules; give the atoms moments": settings.broken_symmetry,
    }
    for reason in filter(refusals.get, refusals):
        raise InputError(reason)
    for axis, count in enumerate(settings.kpoints or ()):
        if count > 1 and not crystal.cell.periodic[axis]:
            raise InputError(
                f"--kpoints must be 1 along cell vector {axis + 1}, which is not periodic"
            )


def check_response(mol: Any, settings: Settings, task: str, optical: bool) -> None:
    """Refuse what has no linear response here."""
    if crystal_of(mol):
        raise InputError(f"{task} is built for molecules, not for crystals")
    if settings.smearing:
        raise InputError(f"{task} needs whole occupations, and so no --smearing")
    if optical and settings.exchange == "local":
        raise InputError("--exchange local has no response to light; leave it out")


def mesh_for(mol: Any, settings: Settings) -> tuple[int, ...] | None:
    """The mesh that is asked for, or else one that follows from the size of the cell."""
    if settings.kpoints or not (crystal := crystal_of(mol)):
        return settings.kpoints
    is_metal = settings.smearing or has_half_filled_band(mol)
    is_hybrid = parse_functional(settings.xc, settings.omega).is_hybrid
    width = _METAL_WIDTH if is_metal else _HYBRID_WIDTH if is_hybrid else _WIDTH
    cell, width = crystal.cell, width / BOHR_IN_ANGSTROM

    def counts(vectors: Any) -> list[int]:
        heights = 1 / np.linalg.norm(np.linalg.inv(vectors), axis=0)
        return [max(int(width / height), 1) for height in heights]

    # Needlessly skewed vectors have small heights, but ask for no more than short ones.
    mesh, enough = counts(cell.vectors), max(counts(Supercell(cell.vectors).lattice.vectors))
    mesh = mesh if math.prod(mesh) <= enough**3 else [enough] * 3
    return tuple(n if periodic else 1 for n, periodic in zip(mesh, cell.periodic, strict=True))


def has_half_filled_band(mol: Any) -> bool:
    """Whether a crystal has an odd number of electrons, and nothing that asks for unequal spins."""
    crystal = crystal_of(mol)
    return bool(crystal and mol.nelectron % 2 and not (crystal.fixed_spin or any(crystal.moments)))
