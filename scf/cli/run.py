"""`lridft run`"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report
from scf.cli.options import (
    AsJson,
    OneFrame,
    Output,
    Restart,
    Stability,
    XyzFile,
    value_flag,
    with_calculation_flags,
)
from scf.cli.processes import current_processes
from scf.cli.terminal import BAD_INPUT, NOT_CONVERGED, complain, say

if TYPE_CHECKING:
    from scf.cli.frames import Outcome, Series


@with_calculation_flags()
def run(
    file: XyzFile,
    options: dict[str, Any],
    forces: Annotated[bool, typer.Option("--forces", help="Compute the forces too.")] = False,
    stress: Annotated[
        bool, typer.Option("--stress", help="Compute a crystal's stress and forces.")
    ] = False,
    charges: Annotated[
        bool, typer.Option("--charges", help="Give Mulliken and Loewdin charges.")
    ] = False,
    polarizability: Annotated[
        bool, typer.Option("--polarizability", help="Compute the static polarizability.")
    ] = False,
    frequency: Annotated[
        str | None, value_flag("X", "The polarizability also at 589nm, 2.1eV, or X hartree.")
    ] = None,
    stability: Stability = False,
    frame: OneFrame = None,
    output: Output = None,
    restart: Restart = None,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Start no frame from the density of the one before.")
    ] = False,
    molden: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the orbitals for Molden.")
    ] = None,
    deal_frames: Annotated[
        bool, typer.Option("--deal-frames", help="Under MPI, give each rank whole frames.")
    ] = False,
    as_json: AsJson = False,
) -> int:
    """Compute the energy of each geometry in a file."""
    from integrals.machinery.ranks import Ranks
    from scf.cli.frames import Series, read_frames
    from scf.inputs.functionals import parse_functional
    from scf.resources.shares import with_shares
    from scf.result import load
    from scf.settings import Settings

    processes = current_processes()
    options = options | {"forces": forces, "stress": stress, "output": output}
    options |= {"polarizability": polarizability, "frequency": frequency, "stability": stability}
    settings = with_shares(Settings.of(options), Ranks(processes.comm))
    options |= {"threads": settings.threads, "memory": settings.memory}
    parse_functional(settings.xc, settings.omega)
    frames = processes.from_first(lambda: read_frames(file, settings.unit, frame))
    start = processes.from_first(lambda: load(restart) if restart else None)
    live = processes.is_first and not (as_json or deal_frames)
    series = Series(file, frames, options, start, live, afresh)
    if molden:
        processes.from_first(lambda: _check_molden(series, settings, molden))
    statuses = set()
    for outcome in series.dealt_out(processes) if deal_frames else series.together(processes):
        statuses.add(0 if not outcome.error else NOT_CONVERGED if outcome.result else BAD_INPUT)
        if processes.is_first:
            _present(series, outcome, as_json, charges)
            if molden and outcome.result and not outcome.error:
                outcome.result.write_molden(series.path_for(molden, outcome.number))
    return min(statuses - {0}, default=0)


def _check_molden(series: Series, settings: Any, path: str) -> None:
    from scf.exports.molden import check_molden
    from scf.tasks.single_point.calculation import molecule_for

    number, geometry = series.frames[0]
    check_molden(molecule_for(geometry, settings), series.path_for(path, number))


def _present(series: Series, outcome: Outcome, as_json: bool, with_charges: bool) -> None:
    number, result, error = outcome
    if as_json:
        record: dict[str, Any] = result.summary() if result else {"converged": False}
        if result and with_charges:
            record["mulliken_charges"] = result.mulliken_charges().tolist()
            record["lowdin_charges"] = result.lowdin_charges().tolist()
        print(
            json.dumps(record | {"frame": number} | ({"error": error} if error else {})), flush=True
        )
    elif result:
        if not series.live:
            report.show_method(series.title(number), result)
        report.show_result(result, with_charges)
        if number != series.frames[-1].number:
            say()
    if error:
        complain(error if len(series.frames) == 1 else f"frame {number}: {error}")
