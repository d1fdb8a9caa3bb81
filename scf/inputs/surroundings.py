"""Checking the surroundings of a molecule, and saying what they are.

Solvents have the names of the Minnesota solvent descriptor database, which PySCF holds.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from integrals.library import nearest_names
from integrals.library.spelling import name_key
from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError
from scf.inputs.point_charges import PointCharges, read_point_charges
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


def with_surroundings(settings: Settings, source: Any, mol: Any) -> Settings:
    """The checked settings, with the charges read. `mol` is what became of `source`."""
    solvent_of(settings)
    if settings.point_charges is None:
        return settings
    charges = read_point_charges(settings.point_charges, _unit_of(source, settings), mol)
    return replace(settings, point_charges=charges)


def facts_of(settings: Settings) -> dict[str, Any]:
    """Keys for the JSON. A molecule in a vacuum has none."""
    facts: dict[str, Any] = {}
    if solvent := solvent_of(settings):
        facts["solvent"] = solvent.name or solvent.dielectric_constant
        facts["solvent_model"] = solvent.model
        facts["dielectric_constant"] = solvent.dielectric_constant
    if isinstance(settings.point_charges, PointCharges):
        facts["n_point_charges"] = len(settings.point_charges)
    if settings.electric_field is not None:
        facts["electric_field"] = list(settings.electric_field)
    return facts


def in_words(settings: Settings) -> str:
    """Such as `in water by C-PCM (dielectric constant 78.355)`, or `in a vacuum`."""
    facts, parts = facts_of(settings), []
    if solvent := solvent_of(settings):
        parts.append(
            f"in {solvent.name or 'a continuum'} by {MODELS[solvent.model]} "
            f"(dielectric constant {solvent.dielectric_constant:g})"
        )
    if count := facts.get("n_point_charges"):
        parts.append(f"among {count} point charge{'s' * (count > 1)}")
    if field := facts.get("electric_field"):
        parts.append("in a field of ({:g}, {:g}, {:g}) atomic units".format(*field))
    return ", ".join(parts) or "in a vacuum"


def _unit_of(source: Any, settings: Settings) -> str:
    """The unit in which the user gave the geometry."""
    if hasattr(source, "_bas"):
        return "bohr" if str(source.unit).lower().startswith(("b", "au")) else "angstrom"
    return "angstrom" if hasattr(source, "get_chemical_symbols") else settings.unit
