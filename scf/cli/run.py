"""`lridft run`"""

from __future__ import annotations

from typing import Annotated, Any

import typer

from scf.cli.options import (
    AsJson,
    Charges,
    Molden,
    Output,
    Restart,
    Stability,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs
from scf.cli.processes import current_processes


@with_calculation_flags()
def run(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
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
    frame: Annotated[
        str | None, value_flag("N", "Only this frame, from 1, or a range: 9-20. -1 is the last.")
    ] = None,
    output: Output = None,
    output_xyz: Annotated[
        str | None, value_flag("FILE", "Write every frame with its results, as ASE reads them.")
    ] = None,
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
    from scf.cli.data_set import DataSet
    from scf.cli.frames import read_frames
    from scf.exports.result_file import is_meant_as_result
    from scf.inputs.functionals import parse_functional
    from scf.result import load
    from scf.settings import Settings

    options |= {"forces": forces, "stress": stress, "output": output, "analyse": analyse}
    options |= {"polarizability": polarizability, "frequency": frequency, "stability": stability}
    settings = Settings.of(options)  # a fault here would else be that of every frame
    if not is_meant_as_result(file):
        parse_functional(settings.xc, settings.omega)
    start = current_processes().from_first(lambda: load(restart) if restart else None)
    frames = DataSet(file, options, start, afresh, deal_frames, molden, charges, as_json)
    return frames.run(read_frames(file, options, frame), outputs, output_xyz)
