"""A result as the input of the next calculation."""

from __future__ import annotations

from os import PathLike
from typing import Any

from scf.exports.result_file import is_meant_as_result
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import has_free_spin
from scf.inputs.functionals import composite_of
from scf.inputs.point_charges import read_point_charges
from scf.result import Result, load
from scf.settings import MACHINE_OPTIONS, ONCE_ONLY, Settings
from scf.solver.guess import same_atoms
from scf.solver.projection import largest_move

_OF_ONE_RUN = MACHINE_OPTIONS | {"forces", "stress", "tolerance"}
_CHOSEN = "kpoints", "smearing", "aux", "exchange", "grid"
_SMALL_MOVE, _LARGE_MOVE = 0.2, 0.6  # bohr
_GOES_WITH: dict[str, tuple[str, ...]] = {
    "xc": ("omega", "exchange"),
    "solvent": ("solvent_model",),
}
_GOES_WITH |= dict.fromkeys(
    ("multiplicity", "magmoms", "broken_symmetry", "charge"), ("restricted",)
)


def options_of(result: Result) -> dict[str, Any]:
    """Those that repeat a result's calculation on its `Mole`, without writing its file."""
    in_mole = dict.fromkeys(("basis", "pseudo", "charge", "multiplicity", "magmoms")) | {
        "ghosts": ()
    }
    return vars(result.settings) | in_mole | {"output": None} | ONCE_ONLY


def following(last: Result | None, mol: Any) -> dict[str, Any]:
    """The options with which these atoms go on from `last`, or none if they are too far from it.

    Then they must find their state themselves. A state that had to be tested is followed less far
    than a plain closed shell.
    """
    if last is None or not same_atoms(last.mol, mol) or last.charge != mol.charge:
        return {}
    if not (has_free_spin(mol) or crystal_of(mol)) and mol.spin != last.mol.spin:
        return {}
    if largest_move(last, mol) > (_SMALL_MOVE if is_delicate(last) else _LARGE_MOVE):
        return {}
    return {"restart": last} | chosen_in(last)


def chosen_in(result: Result) -> dict[str, Any]:
    """The options that a run may have chosen itself, and that must not change along a path."""
    return {name: getattr(result.settings, name) for name in _CHOSEN}


def is_delicate(result: Result) -> bool:
    """Whether another start might have led to another state."""
    return len(result.density_by_spin) == 2 or bool(result.lessons and result.lessons.leeway)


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
        dropped.update(_GOES_WITH[name] if name != "solvent" or _is_vacuum(options[name]) else ())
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
