"""`lridft cube`"""

from __future__ import annotations

from pathlib import Path

import scf
from scf.cli.flags import Flag, of_calculation
from scf.cli.outputs import stem_of
from scf.cli.runner import Command, command
from scf.cli.terminal import say_if_written
from scf.errors import InputError


@command(
    *("file", *of_calculation(), "frame"),
    quantities=Flag(
        list[str],
        "WHAT...",
        "density, spin-density, potential, or orbitals: homo, lumo+1, beta-homo, 12, "
        "and an excited state's hole-1 and particle-1.",
    ),
)
def cube(run: Command, quantities: list[str]) -> None:
    """Write orbitals, the density or the electrostatic potential as NAME-WHAT.cube."""
    from scf.exports.volumes import check_cube, check_quantity

    for quantity in quantities:
        check_cube(quantity, Path(f"{stem_of(run.file)}.cube"), run.source.cell is not None)
        check_quantity(run.source, quantity)
    job = run.job()
    result = job.done or scf.run(job)
    if not result.converged:
        raise InputError(f"the result in {run.file} is not converged")
    for quantity in dict.fromkeys(quantities):
        result.write_cube(path := run.default(f"{quantity.lower()}.cube"), quantity)
        say_if_written(path, f"Wrote {path}.")
