"""`lridft run`"""

from __future__ import annotations

import scf
from scf.cli.flags import Flag, of_calculation, switch
from scf.cli.runner import Command, command


@command(
    *("file", *of_calculation(), "stability", "charges", "molden", "output", "restart", "json"),
    forces=switch("Compute the forces too."),
    stress=switch("Compute a crystal's stress and forces."),
    analyse=switch("Give orbitals, charges, spins and bond orders."),
    polarizability=switch("Compute the static polarizability."),
    frequency=Flag(str, "X", "The polarizability also at 589nm, 2.1eV, or X hartree."),
    frame=Flag(str, "N", "Only this frame, from 1, or a range: 9-20. -1 is the last."),
    output_xyz=Flag(str, "FILE", "Write every frame with its results, as ASE reads them."),
    afresh=switch("Start no frame from the density of the one before."),
    deal_frames=switch("Under MPI, give each rank whole frames."),
    shares_work=True,
)
def run(
    run: Command,
    restart: str,
    output_xyz: str,
    afresh: bool,
    deal_frames: bool,
    molden: str,
    charges: bool,
) -> int:
    """Compute the energy of each geometry in a file."""
    from scf.cli.data_set import DataSet

    start = run.processes.from_first(lambda: scf.load(restart) if restart else None)
    return DataSet(run, start, afresh, deal_frames, molden, charges).compute(output_xyz)
