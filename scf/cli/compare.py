"""`lridft compare`"""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import scf
from scf.cli.flags import Flag, of_calculation, switch
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written
from scf.errors import InputError

if TYPE_CHECKING:
    from scf.tasks.comparison.record import Deviation

_SHARED_WITH_SCF = "xc", "grid", "threads", "memory"
_KEYS_OF_RESULT = "energy", "converged", "n_atoms", "charge", "multiplicity", "dipole"


@command(
    *(*of_calculation("aux"), "frame", "json"),
    files=Flag(list[str], "FILE...", "An xyz file, a result file, or two result files."),
    fits=Flag(
        list[str],
        "NAME",
        "local-whole, local-difference, local-recentred, global-overlap, global-coulomb, "
        "global-attenuated or all. May be repeated. [default: the local ones and global-coulomb]",
        "--fit",
    ),
    aux=Flag(
        list[str],
        "SET",
        "Auxiliary set to fit with: coarse, normal, fine, a name or a file. May be repeated. "
        "[default: normal, or a result file's own]",
    ),
    attenuation=Flag(float, "X", "Omega of global-attenuated, in 1/bohr. [default: 0.3]"),
    report=Flag(str, "DIR", "Write index.html and its plots."),
    plane=Flag(str, "I,J,K", "Atoms of the map's plane, from 1."),
    bond=Flag(str, "I,J", "Atoms of the profile's line, from 1."),
    cubes=switch("Add cube files to the report."),
    csv=Flag(str, "FILE", "Write the table as CSV."),
)
def compare(run: Command, files: list[str], report: str, csv: str) -> None:
    """Measure how far fitted densities lie from the true one."""
    options, run.facts = run.options, _facts_of
    look: dict[str, Any] = {
        name: _atoms(name, options.pop(name, None)) for name in ("plane", "bond")
    }
    look["cubes"] = options.pop("cubes", False)
    choices = {name: options.pop(name, None) for name in ("fits", "aux", "attenuation")}
    shared = {name: options[name] for name in _SHARED_WITH_SCF if name in options}
    title, inputs = _opened(run, files)
    _check_choices(inputs[0].mol, **choices)
    _check_outputs(inputs[0].mol, report, look, csv)
    results = [one if isinstance(one, scf.Result) else scf.run(one) for one in inputs]
    comparison = scf.compare(*results, **choices, **shared)
    if run.as_json:
        run.print_json(_facts_of(results[0]) | comparison.summary())
    else:
        _show(title, comparison)
    if csv is not None:
        comparison.write_csv(csv)
    if report is not None:
        comparison.write_report(report, title=title, **look)
        if not run.as_json:
            say()
            say_if_written(page := Path(report, "index.html"), f"The report is {page}.")


def _opened(run: Command, files: list[str]) -> tuple[str, list[Any]]:
    """A title, and the results or else the one job that is still to be run."""
    from scf.exports.result_file import is_meant_as_result
    from scf.tasks.comparison.request import converged_result

    if len(files) > 2:
        raise InputError(f"compare takes one file or two, not {len(files)}")
    run.file = files[0]
    if len(files) == 1 and not is_meant_as_result(run.file):
        job = run.job()
        return f"{run.file} ({job.settings.xc}/{job.settings.basis})", [job]
    results = [converged_result(file) for file in files]
    for name in [*run.options, *["frame"] * (run.frame is not None)]:
        if name not in _SHARED_WITH_SCF:
            raise InputError(f"--{name.replace('_', '-')} does not apply to a result file")
    methods = (f"{result.settings.xc}/{result.provenance['basis']}" for result in results)
    return " against ".join(map("{} ({})".format, files, methods)), results


def _atoms(flag: str, text: str | None) -> list[int] | None:
    """Indices from 0, for numbers that count from 1."""
    if text is None:
        return None
    numbers = [part.strip() for part in text.split(",")]
    if not all(number.isdecimal() and len(number) < 10 and int(number) for number in numbers):
        raise InputError(f"--{flag} takes atom numbers from 1 with commas between, not {text!r}")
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


def _facts_of(result: scf.Result) -> dict[str, Any]:
    """The comparison has an `xc` and a `grid` of its own, so `scf` keeps those of the result."""
    summary, method = result.summary(), result.method()
    return {key: summary[key] for key in _KEYS_OF_RESULT} | method | {"scf": method}


def _show(title: str, comparison: scf.Comparison) -> None:
    """A table for each auxiliary set, then the worst pairs and what was skipped."""
    facts = comparison.summary()
    say(title)
    say(
        f"  {facts['n_atoms']} atoms, {facts['n_electrons']:.6g} electrons, "
        f"{facts['n_basis']} functions; judged with {facts['xc']} on grid {facts['grid']}"
    )
    for aux, rows in itertools.groupby(comparison.rows, lambda row: row.aux):
        say()
        say("second result less first" if aux is None else f"auxiliary set {aux}")
        _show_columns(list(rows))
    for row in facts["rows"]:
        if row["worst_pairs"]:
            _show_pairs(row)
    if comparison.skipped:
        say()
    for line in comparison.skipped:
        say(line)


def _show_columns(rows: list[Deviation]) -> None:
    """The fits of one auxiliary set, side by side."""
    from scf.tasks.comparison.output.table import filled_columns

    def line(name: str, cells: Any) -> None:
        say(f"  {name:<32}" + "".join(f"{cell:>12}" for cell in cells))

    if rows[0].aux is not None:
        for words in zip(*(row.fit.split("-") for row in rows), strict=True):
            line("", words)
    for column in filled_columns(rows):
        line(" / ".join(filter(None, (column.name, column.unit))), map(column.cell, rows))


def _show_pairs(row: dict[str, Any]) -> None:
    from scf.tasks.comparison.output.table import pair_cells

    say()
    say(f"worst pairs of {row['fit']}, {row['aux']}")
    heading = "atoms", "distance / angstrom", "self-energy / hartree"
    for atoms, distance, energy in [heading, *map(pair_cells, row["worst_pairs"])]:
        say(f"  {atoms:<12}{distance:>20}{energy:>24}")
