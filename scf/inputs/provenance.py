"""Saying what was computed, so that a result found a year later explains itself."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from typing import Any

from integrals.library.elements import element_of
from scf.inputs.cell import crystal_of
from scf.inputs.cores import crystal_gth_family, gth_family
from scf.inputs.functionals import same_functional
from scf.inputs.molecule import default_basis, has_basis
from scf.inputs.surroundings import facts_of, in_words
from scf.settings import Settings

PROVENANCE = "basis", "pseudo", "aux", "version"
CUSTOM = "custom"
"""Stands for data that came without a name. A result file holds the data themselves."""


def provenance_of(source: Any, mol: Any, settings: Settings, earlier: Any = None) -> dict[str, Any]:
    """The names of the sets in `mol`, which was made of `source`, and lridft's version.

    A `Mole` that we have built holds no names. They are those of the `earlier` result, if it has
    the same data.
    """
    is_mole = hasattr(source, "_bas")

    def inherited(key: str, table: str) -> str | None:
        is_same = earlier and getattr(earlier.mol, table) == getattr(mol, table)
        return earlier.provenance.get(key) if is_same else None

    default = default_basis(settings.xc, bool(crystal_of(mol))).lower()
    if settings.basis is not None or not is_mole:
        basis = _spelt(settings.basis) or default
    elif not (basis := inherited("basis", "_basis") or ""):
        names = filter(None, [_spelt(source.basis), default])
        basis = next((name for name in names if has_basis(mol, name)), CUSTOM)
    ecp = is_mole and settings.basis is None and _spelt(source.ecp)
    potentials = [f"ECP of {ecp or basis}"] * bool(len(mol._ecpbas))
    if mol._pseudo:
        is_brought = is_mole and source._pseudo
        brought = _spelt(source.pseudo) if is_brought else _default_potentials(mol, settings.xc)
        potentials.append(_spelt(settings.pseudo) or brought or CUSTOM)
    has_names = is_mole and isinstance(source.ecp, str)
    known = None if has_names else inherited("pseudo", "_pseudo" if mol._pseudo else "_ecp")
    pseudo = (known or ", ".join(potentials)) if potentials else None
    aux = _spelt(settings.aux) or CUSTOM
    return {"basis": basis, "pseudo": pseudo, "aux": aux, "version": _version()}


def method_of(settings: Settings, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Keys for the JSON. None stands for what is absent."""
    names = {key: provenance.get(key) for key in PROVENANCE}
    method = {key: getattr(settings, key) for key in ("xc", "exchange", "grid")}
    rare = {key: value for key in ("omega", "smearing", "x2c") if (value := getattr(settings, key))}
    mesh = {"kpoints": list(settings.kpoints)} if settings.kpoints else {}
    return method | names | rare | mesh | {"solvent": None} | facts_of(settings)


def as_comment(method: Mapping[str, Any]) -> str:
    """The same as the `key=value` entries of an extended xyz file."""

    def entry(key: str, value: Any) -> str:
        text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
        return f"{key}={text if re.fullmatch(r'[-+.*/()a-zA-Z0-9_]+', text) else json.dumps(text)}"

    return " ".join(entry(key, value) for key, value in method.items() if value is not None)


def differences(
    earlier: Any, mol: Any, settings: Settings, provenance: Mapping[str, Any]
) -> Iterator[str]:
    """A sentence for each way in which the method differs from that of a restart."""
    old = earlier.settings
    if old.xc != settings.xc and not same_functional(old.xc, settings.xc):
        yield f"The restart was computed with {old.xc}. This run uses {settings.xc}."
    if old.omega != settings.omega:
        was, now = (
            f"omega {omega:g}" if omega else "the usual omega"
            for omega in (old.omega, settings.omega)
        )
        yield f"The restart was computed with {was}. This run uses {now}."
    if old.x2c != settings.x2c:
        yield f"The restart was computed {'with' if old.x2c else 'without'} X2C, unlike this run."
    was = earlier.provenance.get("basis")
    if earlier.mol._basis != mol._basis and (was != provenance["basis"] or was == CUSTOM):
        yield f"The restart was computed in the basis {was}. This run uses {provenance['basis']}."
    if in_words(old) != in_words(settings):
        yield f"The restart was computed {in_words(old)}. This run is {in_words(settings)}."


def _default_potentials(mol: Any, xc: str) -> str | None:
    """The GTH family that was chosen for the functional, by element if there are several."""
    if not crystal_of(mol):
        return gth_family(xc)
    valences = {element_of(label): sum(pseudo[0]) for label, pseudo in mol._pseudo.items()}
    families = {symbol: crystal_gth_family(xc, symbol, n) for symbol, n in valences.items()}
    names = set(families.values())
    return names.pop() if len(names) == 1 else _spelt(families)


def _spelt(choice: Any) -> str | None:
    """A name, a path, or these by element as a flag would spell them. None for anything else."""
    if isinstance(choice, str | os.PathLike):
        return os.fspath(choice)
    if isinstance(choice, Mapping) and choice and all(map(_spelt, choice.values())):
        return ",".join(f"{key}={_spelt(name)}" for key, name in choice.items())
    return None


@cache
def _version() -> str | None:
    try:
        return metadata.version("lridft")
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        return None
