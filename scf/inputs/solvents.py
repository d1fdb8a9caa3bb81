"""Solvents by name, from the Minnesota solvent descriptor database that PySCF holds."""

from __future__ import annotations

import math
from typing import NamedTuple

from integrals.library import nearest_names
from integrals.library.spelling import name_key
from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError
from scf.settings import Settings

MODELS = {"cpcm": "C-PCM", "iefpcm": "IEF-PCM", "smd": "SMD"}


class Solvent(NamedTuple):
    """A continuum. One that is given by its dielectric constant has no name and no acidity."""

    model: str
    dielectric_constant: float
    name: str | None = None
    acidity: float = 0.0  # Abraham's, of its hydrogen bonds
    refractive_index: float = 1.3328  # water's

    @property
    def optical(self) -> float:
        """The permittivity at the frequencies of light."""
        return min(self.refractive_index**2, self.dielectric_constant)


def solvent_of(settings: Settings) -> Solvent | None:
    """The solvent that `settings` ask for."""
    given, model = settings.solvent, name_key(settings.solvent_model)
    if model not in MODELS:
        raise InputError(
            f"the solvent model must be cpcm, iefpcm or smd, not {quoted(settings.solvent_model)}"
        )
    if given is None:
        if model != "cpcm":
            raise InputError(f"--solvent-model {model} needs a --solvent")
        return None
    number = parse_number(given.strip().replace(",", ".")) if isinstance(given, str) else given
    if number is None:
        return _named(str(given), model)
    if not 1 <= number < math.inf:
        raise InputError(f"a dielectric constant must be finite and at least 1, not {given}")
    if model == "smd":
        raise InputError("--solvent-model smd needs a solvent's name, not a dielectric constant")
    return Solvent(model, float(number))


def _named(given: str, model: str) -> Solvent:
    from pyscf import gto
    from pyscf.solvent import smd

    try:
        name = smd.SMD(gto.Mole(), given.replace("_", " ")).solvent
    except RuntimeError:
        name = ""
    if not name:
        raise InputError(f"unknown solvent {quoted(given)}{nearest_names(given, smd.solvent_db)}")
    refractive_index, _, acidity, _, _, dielectric_constant, _, _ = smd.solvent_db[name]
    return Solvent(model, dielectric_constant, name, acidity, refractive_index)
