"""The options that a crystal or a molecule cannot have."""

from __future__ import annotations

from typing import Any

from scf.errors import InputError
from scf.inputs.cell import crystal_of
from scf.inputs.functionals import Functional
from scf.settings import Settings

_SMALLEST_OMEGA = 0.05  # bohr⁻¹; the lattice sum of exchange grows as 1/ω³


def check_options(mol: Any, functional: Functional, settings: Settings) -> None:
    """Refuse by name what has no meaning for these atoms, or is not built for them."""
    for name in filter(vars(settings).get, ("polarizability", "stability")):
        check_response(mol, settings, f"--{name}", optical=bool(settings.frequency))
    crystal = crystal_of(mol)
    if settings.restricted and mol.spin and (not crystal or crystal.fixed_spin):
        raise InputError(f"--restricted needs a singlet, not multiplicity {abs(mol.spin) + 1}")
    if (
        settings.exchange == "local"
        and not crystal
        and (settings.forces or not functional.is_hybrid)
    ):
        reason = "has no forces" if functional.is_hybrid else f"needs a hybrid, not {settings.xc!r}"
        raise InputError(f"--exchange local {reason}")
    if not crystal:
        for name in filter(vars(settings).get, ("kpoints", "stress")):
            raise InputError(f"--{name} needs a periodic cell, and this input is a molecule")
        if settings.is_unfitted:
            raise InputError("--aux none needs a periodic cell, and this input is a molecule")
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
