"""`lridft bands` and `lridft eos`"""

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
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs, staged
from scf.cli.processes import current_processes
from scf.cli.terminal import say
from scf.errors import ConvergenceError

if TYPE_CHECKING:
    from scf.result import Result
    from scf.tasks.bands.record import Bands

_NOTABLE = 4e-4  # hartree: 0.01 eV
_OF_MOLECULES = (
    "solvent",
    "solvent_model",
    "point_charges",
    "electric_field",
    "broken_symmetry",
    "x2c",
)


@with_calculation_flags(without=_OF_MOLECULES)
def bands(
    file: XyzOrResult,
    options: dict[str, Any],
    frame: OneFrame = None,
    path: Annotated[
        str | None, value_flag("LETTERS", "Such as GXWL,GK. [default: the lattice's standard path]")
    ] = None,
    points: Annotated[int, typer.Option(metavar="N", help="k-points along the path.")] = 200,
    whole_cell: Annotated[
        bool, typer.Option("--whole-cell", help="Do not reduce the cell to the primitive one.")
    ] = False,
    plot: Annotated[
        str | None, value_flag("FILE.png", "Draw the bands and the density of states.")
    ] = None,
    output: Output = None,
    restart: Restart = None,
    as_json: AsJson = False,
) -> int:
    """Compute a crystal's band structure, gap and density of states."""
    from scf.cli.frames import read_geometry_or_result
    from scf.tasks.bands.driver import bands as compute

    _prepare("bands", plot)
    source = read_geometry_or_result(file, options, frame)
    try:
        with staged(output) as options["output"]:
            found = compute(
                source, path, points=points, whole_cell=whole_cell, restart=restart, **options
            )
    except ConvergenceError as error:
        return report.failed(error, as_json)
    if as_json:
        print(json.dumps(found.summary()), flush=True)
    else:
        _show_bands(file, found)
    if plot:
        found.write_plot(plot)
    return 0


@with_calculation_flags(without=(*_OF_MOLECULES, "ghosts"))
def eos(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    frame: OneFrame = None,
    rigid: Annotated[
        bool, typer.Option("--rigid", help="Only scale the crystal; relax neither atoms nor shape.")
    ] = False,
    plot: Annotated[str | None, value_flag("FILE.png", "Draw the curve.")] = None,
    as_json: AsJson = False,
) -> int:
    """Compute a crystal's volume and bulk modulus from its equation of state."""
    from scf.cli.frames import read_geometry_or_result
    from scf.tasks.equation_of_state import eos as compute

    _prepare("eos", plot)
    options["journal"] = outputs.journal
    geometry, shown = read_geometry_or_result(file, options, frame), list[float]()

    def show(result: Result) -> None:
        if not shown:
            report.show_method(file, result)
            say()
            say(f"{'volume / A^3':>14} {'energy / hartree':>20}")
        shown.append(result.energy)
        say(f"{result.volume:14.4f} {result.energy:20.9f}")

    try:
        found = compute(geometry, rigid=rigid, callback=None if as_json else show, **options)
    except ConvergenceError as error:
        return report.failed(error, as_json)
    if as_json:
        print(json.dumps(found.summary()), flush=True)
    else:
        say()
        report.show_row("volume", f"{found.volume:10.4f} cubic angstrom per cell")
        report.show_row("bulk modulus", f"{found.bulk_modulus:10.2f} GPa")
        report.show_row("its derivative", f"{found.bulk_modulus_derivative:10.2f}")
        report.show_row("lowest energy", f"{found.energy:.9f} hartree (misfit {found.misfit:.0e})")
        report.show_cell(found.cell)
    if plot:
        found.write_plot(plot)
    return 0


def _prepare(command: str, plot: str | None) -> None:
    from scf.exports.plots import check_plot

    current_processes().require_one(command)
    if plot:
        check_plot(plot)


def _show_bands(file: str, found: Bands) -> None:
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
