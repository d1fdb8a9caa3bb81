"""`lridft run`"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report
from scf.cli.options import (
    AsJson,
    Charges,
    Molden,
    OneFrame,
    Output,
    Restart,
    Stability,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.processes import current_processes
from scf.cli.terminal import BAD_INPUT, NOT_CONVERGED, complain, say

if TYPE_CHECKING:
    from scf.cli.frames import Outcome, Series


@with_calculation_flags()
def run(
    file: XyzOrResult,
    options: dict[str, Any],
    forces: Annotated[bool, typer.Option("--forces", help="Compute the forces too.")] = False,
    stress: Annotated[
        bool, typer.Option("--stress", help="Compute a crystal's stress and forces.")
    ] = False,
    charges: Charges = False,
    analyse: Annotated[
        bool, typer.Option("--analyse", help="Give orbitals, charges, spins and bond orders.")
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
    molden: Molden = None,
    deal_frames: Annotated[
        bool, typer.Option("--deal-frames", help="Under MPI, give each rank whole frames.")
    ] = False,
    as_json: AsJson = False,
) -> int:
    """Compute the energy of each geometry in a file."""
    from integrals.machinery.ranks import Ranks
    from scf.cli.frames import Frame, Series, read_frames, read_geometry_or_result
    from scf.cli.outputs import check_distinct
    from scf.exports.result_file import is_meant_as_result
    from scf.inputs.functionals import parse_functional
    from scf.resources.shares import with_shares
    from scf.result import load
    from scf.settings import Settings
    from scf.tasks.single_point.chaining import taken_up

    processes = current_processes()
    options = options | {"forces": forces, "stress": stress, "output": output}
    options |= {"polarizability": polarizability, "frequency": frequency, "stability": stability}
    options |= {"analyse": analyse}
    frames, start = [], processes.from_first(lambda: load(restart) if restart else None)
    if processes.from_first(lambda: is_meant_as_result(file)):
        processes.from_first(lambda: check_distinct(file, output=output))
        stored = processes.from_first(lambda: read_geometry_or_result(file, options, frame))
        mol, options = taken_up(stored, options | {"restart": start})
        frames, start = [Frame(1, mol)], options.pop("restart")
    settings = with_shares(Settings.of(options), Ranks(processes.comm))
    options |= {"threads": settings.threads, "memory": settings.memory}
    parse_functional(settings.xc, settings.omega)
    frames = frames or processes.from_first(lambda: read_frames(file, settings.unit, frame))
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
    """Before any work, for the first frame that can run. The others fail in their turn."""
    from scf.errors import InputError
    from scf.exports.molden import check_molden
    from scf.tasks.single_point.calculation import molecule_for

    for number, geometry in series.frames:
        try:
            mol = molecule_for(geometry, settings)
        except InputError:
            continue
        return check_molden(mol, series.path_for(path, number))


def _present(series: Series, outcome: Outcome, as_json: bool, with_charges: bool) -> None:
    number, result, error = outcome
    if as_json:
        record: dict[str, Any] = result.summary() if result else {"converged": False}
        record |= report.charges_of(result) if result and with_charges else {}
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
