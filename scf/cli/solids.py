"""`lridft bands` and `lridft eos`"""

from __future__ import annotations

import scf
from scf.cli import report
from scf.cli.flags import Flag, of_calculation, picture, switch
from scf.cli.runner import Command, command
from scf.cli.terminal import say

_NOTABLE = 4e-4  # hartree: 0.01 eV
_OF_MOLECULES = "solvent", "solvent_model", "point_charges", "electric_field", "broken_symmetry"


@command(
    *("file", *of_calculation(*_OF_MOLECULES, "x2c"), "frame", "output", "restart", "json"),
    path=Flag(str, "LETTERS", "Such as GXWL,GK. [default: the lattice's standard path]"),
    points=Flag(int, "N", "k-points along the path. [default: 200]"),
    whole_cell=switch("Do not reduce the cell to the primitive one."),
    plot=picture("the bands and the density of states"),
    shares_work=True,
)
def bands(run: Command, plot: str) -> None:
    """Compute a crystal's band structure, gap and density of states."""
    found = scf.bands(run.source, journal=run.journal, comm=run.processes.comm, **run.options)
    run.present(found, lambda: _show_bands(run.file, found))
    if plot and run.processes.is_first:
        found.write_plot(plot)


@command(
    *("file", *of_calculation(*_OF_MOLECULES, "x2c", "ghosts"), "frame", "json"),
    rigid=switch("Only scale the crystal; relax neither atoms nor shape."),
    plot=picture("the curve"),
    shares_work=True,
)
def eos(run: Command, plot: str) -> None:
    """Compute a crystal's volume and bulk modulus from its equation of state."""
    table = report.Table(run.file, f"{'volume / A^3':>14} {'energy / hartree':>20}")

    def show(result: scf.Result) -> None:
        table.add(result, f"{result.volume:14.4f} {result.energy:20.9f}")

    run.options |= {"journal": run.journal, "callback": run.live(show)}
    found = scf.eos(run.source, comm=run.processes.comm, **run.options)
    run.present(found, lambda: _show_equation(found))
    if plot and run.processes.is_first:
        found.write_plot(plot)


def _show_equation(found: scf.EquationOfState) -> None:
    say()
    report.show_row("volume", f"{found.volume:10.4f} cubic angstrom per cell")
    report.show_row("bulk modulus", f"{found.bulk_modulus:10.2f} GPa")
    report.show_row("its derivative", f"{found.bulk_modulus_derivative:10.2f}")
    report.show_row("lowest energy", f"{found.energy:.9f} hartree (misfit {found.misfit:.0e})")
    report.show_cell(found.cell)


def _show_bands(file: str, found: scf.Bands) -> None:
    result, edges = found.result, found.edges
    report.show_method(file, result)
    say()
    report.show_row("path", f"{found.path}, with {len(found.band_kpoints)} k-points")
    report.show_levels({"Fermi level": result.fermi_level})
    if not edges:
        reason = "the basis has no empty band" if found.band_gap is None else "it is a metal"
        report.show_row("band gap", f"none: {reason}")
        return
    report.show_levels({f"band gap, {'direct' if found.is_direct else 'indirect'}": found.band_gap})
    along = edges.conduction - edges.valence
    if misses := along - (found.band_gap or 0.0) > _NOTABLE:
        report.show_levels({"gap along the path": along})
    remark = ", along the path" * misses
    report.show_row("valence maximum at", found.place_of(edges.valence_at) + remark)
    report.show_row("conduction minimum at", found.place_of(edges.conduction_at) + remark)
    report.show_levels(
        {"smallest direct gap": edges.direct_gap, "band gap on the mesh": result.band_gap_on_mesh}
    )
