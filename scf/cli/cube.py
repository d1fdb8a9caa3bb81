"""`lridft cube`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from scf.cli.options import OneFrame, XyzOrResult, with_calculation_flags
from scf.cli.outputs import Outputs, stem_of
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain, say_if_written
from scf.errors import ConvergenceError, InputError


@with_calculation_flags()
def cube(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    quantities: Annotated[
        list[str],
        typer.Argument(
            metavar="WHAT...",
            help="density, spin-density, potential, or orbitals: homo, lumo+1, beta-homo, 12, "
            "and an excited state's hole-1 and particle-1.",
        ),
    ],
    frame: OneFrame = None,
) -> int:
    """Write orbitals, the density or the electrostatic potential as NAME-WHAT.cube."""
    from scf.cli.frames import read_geometry_or_result
    from scf.exports.volumes import check_cube, check_quantity
    from scf.tasks.job import Job
    from scf.tasks.single_point.driver import solve

    current_processes().require_one("cube")
    source = read_geometry_or_result(file, options, frame)
    for quantity in quantities:
        check_cube(quantity, Path(f"{stem_of(file)}.cube"), source.cell is not None)
        check_quantity(source, quantity)
    try:
        job = Job.of(source, options)
        result = job.stored if job.stored and job.is_done else solve(job)[0]
    except ConvergenceError as error:
        complain(error)
        return NOT_CONVERGED
    if not result.converged:
        raise InputError(f"the result in {file} is not converged")
    for quantity in dict.fromkeys(quantities):
        result.write_cube(path := outputs.default(f"{quantity.lower()}.cube"), quantity)
        say_if_written(path, f"Wrote {path}.")
    return 0
