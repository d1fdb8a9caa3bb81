"""Checking the surroundings of a molecule, and saying what they are."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from scf.inputs.point_charges import PointCharges, read_point_charges
from scf.inputs.solvents import MODELS, solvent_of
from scf.settings import Settings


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
