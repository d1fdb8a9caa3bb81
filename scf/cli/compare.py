"""`lridft compare`"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from scf.cli.options import AsJson, OneFrame, value_flag, with_calculation_flags
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain, say, say_if_written
from scf.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from scf.result import Result

_SHARED_WITH_SCF = "xc", "grid", "threads", "memory"
_KEYS_OF_RESULT = "energy", "converged", "n_atoms", "charge", "multiplicity", "dipole"

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE [FILE.h5]", help="An xyz file, a result file, or two result files."
    ),
]
Fits = Annotated[
    list[str] | None,
    typer.Option(
        "--fit",
        metavar="NAME",
        help="local-whole, local-difference, local-recentred, global-overlap, global-coulomb, "
        "global-attenuated or all. May be repeated. "
        "[default: the local ones and global-coulomb]",
    ),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--aux",
        metavar="SET",
        help="Auxiliary set to fit with: coarse, normal, fine, a name or a file. May be repeated. "
        "[default: normal, or a result file's own]",
    ),
]


@with_calculation_flags(without=("aux",))
def compare(
    files: Files,
    options: dict[str, Any],
    frame: OneFrame = None,
    fits: Fits = None,
    aux: Sets = None,
    attenuation: Annotated[
        float | None, value_flag("X", "Omega of global-attenuated, in 1/bohr. [default: 0.3]")
    ] = None,
    report: Annotated[str | None, value_flag("DIR", "Write index.html and its plots.")] = None,
    plane: Annotated[str | None, value_flag("I,J,K", "Atoms of the map's plane, from 1.")] = None,
    bond: Annotated[str | None, value_flag("I,J", "Atoms of the profile's line, from 1.")] = None,
    cubes: Annotated[bool, typer.Option("--cubes", help="Add cube files to the report.")] = False,
    csv: Annotated[str | None, value_flag("FILE", "Write the table as CSV.")] = None,
    as_json: AsJson = False,
) -> int:
    """Measure how far fitted densities lie from the true one."""
    from scf.cli.comparison_report import show_comparison
    from scf.tasks.comparison.driver import compare as measure

    current_processes().require_one("compare")
    look: dict[str, Any] = {
        "plane": _atoms("--plane", plane),
        "bond": _atoms("--bond", bond),
        "cubes": cubes,
    }
    choices: dict[str, Any] = {"fits": fits or None, "aux": aux or None, "attenuation": attenuation}
    try:
        source = _open(files, options, frame)
        _check_choices(source.mol, **choices)
        _check_outputs(source.mol, report, look, csv)
        results = source.results()
        shared = {name: options[name] for name in _SHARED_WITH_SCF if name in options}
        comparison = measure(*results, **choices, **shared)
    except ConvergenceError as error:
        if as_json:
            print(json.dumps(_facts_of(error.result) | {"error": str(error)}))
        complain(error)
        return NOT_CONVERGED
    if as_json:
        print(json.dumps(_facts_of(results[0]) | comparison.summary()), flush=True)
    else:
        show_comparison(source.title, comparison)
    if csv is not None:
        comparison.write_csv(csv)
    if report is not None:
        comparison.write_report(report, title=source.title, **look)
        if not as_json:
            say()
            say_if_written(page := Path(report, "index.html"), f"The report is {page}.")
    return 0


class _Source(NamedTuple):
    """The input, read and checked. `results` runs the SCF if one is needed."""

    title: str
    mol: Any
    results: Callable[[], list[Result]]


def _open(files: list[str], options: dict[str, Any], frame: int | None) -> _Source:
    from scf.exports.result_file import is_meant_as_result
    from scf.tasks.comparison.request import converged_result

    if len(files) > 2:
        raise InputError(f"compare takes one file or two, not {len(files)}")
    if len(files) == 1 and not is_meant_as_result(files[0]):
        return _calculation(files[0], options, frame)
    results = [converged_result(file) for file in files]
    for name in [*options, *(["frame"] if frame is not None else [])]:
        if name not in _SHARED_WITH_SCF:
            raise InputError(f"--{name.replace('_', '-')} does not apply to a result file")
    names = [f"{file} ({_method(result)})" for file, result in zip(files, results, strict=True)]
    return _Source(" against ".join(names), results[0].mol, lambda: results)


def _calculation(file: str, options: dict[str, Any], frame: int | None) -> _Source:
    from scf.cli.frames import read_geometry_or_result
    from scf.tasks.job import Job
    from scf.tasks.single_point.driver import solve

    job = Job.of(read_geometry_or_result(file, options, frame), options)
    title = f"{file} ({job.settings.xc}/{job.settings.basis})"
    return _Source(title, job.mol, lambda: [solve(job)[0]])


def _method(result: Result) -> str:
    return f"{result.settings.xc}/{result.provenance['basis']}"


def _atoms(flag: str, text: str | None) -> list[int] | None:
    """Indices from 0, for numbers that count from 1."""
    if text is None:
        return None
    numbers = [part.strip() for part in text.split(",")]
    if not all(number.isdecimal() and len(number) < 10 and int(number) for number in numbers):
        raise InputError(f"{flag} takes atom numbers from 1 with commas between, not {text!r}")
    return [int(number) - 1 for number in numbers]


def _check_choices(mol: Any, fits: Any, aux: Any, attenuation: Any) -> None:
    from integrals import Basis
    from scf.inputs.cell import cell_of
    from scf.tasks.comparison import crystals, request

    chosen_fits = crystals.chosen_fits if cell_of(mol) else request.chosen_fits
    request.chosen_attenuation(attenuation, chosen_fits(fits))
    if aux is not None:
        request.chosen_sets(Basis.from_pyscf(mol), aux)


def _check_outputs(mol: Any, report: str | None, look: dict[str, Any], csv: str | None) -> None:
    from integrals import Basis
    from scf.tasks.comparison.crystals import check_molecule
    from scf.tasks.comparison.output.report import Report
    from scf.tasks.comparison.output.table import check_csv

    if report is None:
        for name in filter(look.get, look):
            raise InputError(f"--{name} needs --report DIR")
    else:
        check_molecule(mol, "--report")
        planned = Report(report, Basis.from_pyscf(mol), **look)
        if csv is not None:
            planned.make_room_for(csv)
    if csv is not None:
        check_csv(csv)


def _facts_of(result: Result) -> dict[str, Any]:
    """The comparison has an `xc` and a `grid` of its own, so `scf` keeps those of the result."""
    summary, method = result.summary(), result.method()
    return {key: summary[key] for key in _KEYS_OF_RESULT} | method | {"scf": method}
