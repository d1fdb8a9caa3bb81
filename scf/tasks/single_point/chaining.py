"""A result as the input of the next calculation."""

from __future__ import annotations

from os import PathLike
from typing import Any

from scf.exports.result_file import is_meant_as_result
from scf.inputs.functionals import composite_of
from scf.inputs.point_charges import read_point_charges
from scf.result import Result, load
from scf.settings import MACHINE_OPTIONS, ONCE_ONLY, Settings

_OF_ONE_RUN = MACHINE_OPTIONS | {"forces", "stress", "tolerance"}
_GOES_WITH = {"xc": ("omega", "exchange"), "solvent": ("solvent_model",)}


def options_of(result: Result) -> dict[str, Any]:
    """Those that repeat a result's calculation on its `Mole`, without writing its file."""
    in_mole = dict.fromkeys(("basis", "pseudo", "charge", "multiplicity")) | {"ghosts": ()}
    return vars(result.settings) | in_mole | {"output": None} | ONCE_ONLY


def fields_of(result: Result) -> dict[str, Any]:
    """Those of a plain `Result`, without the modes or states that this one may hold too."""
    return {name: vars(result)[name] for name in Result.__dataclass_fields__}


def loaded(source: Any) -> Any:
    """The `Result` in a result file. Anything else stays as it is."""
    is_stored = isinstance(source, str | PathLike) and is_meant_as_result(source)
    return load(source) if is_stored else source


def changes_method(options: dict[str, Any]) -> bool:
    """Whether these options ask for more than a result holds already."""
    return bool(options.keys() - MACHINE_OPTIONS - {"callback"})


def taken_up(molecule: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The arguments of `run`, with a result turned into its `Mole`, its method and a `restart`.

    The given options replace the result's own.
    """
    if isinstance(options.get("restart"), str | PathLike):
        options = options | {"restart": load(options["restart"])}
    if not isinstance(result := loaded(molecule), Result):
        return molecule, options
    defaults, dropped = vars(Settings()), set(_OF_ONE_RUN)
    for name in options.keys() & _GOES_WITH:
        dropped.update(_GOES_WITH[name] if name == "xc" or _is_vacuum(options[name]) else ())
    method = {
        name: value
        for name, value in options_of(result).items()
        if name not in dropped and (defaults[name] is None or value != defaults[name])
    }
    method = {name: value for name, value in method.items() if value is not None} | options
    composite = composite_of(str(options.get("xc", "")))
    if composite and composite.basis and method.get("basis") is None:
        method["basis"] = composite.basis
    if options.get("point_charges") is not None:  # the Mole is in bohr, whatever the user's unit
        unit = method.get("unit", "angstrom")
        method["point_charges"] = read_point_charges(options["point_charges"], unit, result.mol)
    return result.mol, method | ({"restart": result} if method.get("restart") is None else {})


def _is_vacuum(solvent: Any) -> bool:
    return Settings(solvent=solvent).solvent is None
