"""`lridft optimize`"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report, vibrations
from scf.cli.options import (
    AsJson,
    Charges,
    Freeze,
    Molden,
    OneFrame,
    Output,
    Restart,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs, staged, unfinished
from scf.cli.processes import current_processes
from scf.cli.scan import run_scan
from scf.cli.terminal import NOT_CONVERGED, complain, say, say_if_written
from scf.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from scf.cli.geometry_files import GeometryFiles
    from scf.result import Result


def _switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text)


@with_calculation_flags()
def optimize(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    frame: OneFrame = None,
    max_steps: Annotated[int, typer.Option(metavar="N", help="Most geometries.")] = 100,
    keep_symmetry: Annotated[
        bool, _switch("--keep-symmetry", "Stay on a symmetric saddle point.")
    ] = False,
    cell: Annotated[bool, _switch("--cell", "Relax a crystal's cell too.")] = False,
    external_pressure: Annotated[
        float, value_flag("GPA", "The pressure on the cell that relaxes. [default: 0]")
    ] = 0.0,
    lower_symmetry: Annotated[
        bool, _switch("--lower-symmetry", "Let a crystal leave its space group.")
    ] = False,
    transition_state: Annotated[
        bool, _switch("--transition-state", "Find the saddle nearby, and check its frequencies.")
    ] = False,
    towards: Annotated[
        str | None, value_flag("FILE", "A second minimum. The saddle between the two is found.")
    ] = None,
    frequencies: Annotated[
        bool, _switch("--frequencies", "Prove the minimum, and give its free energy.")
    ] = False,
    temperature: vibrations.Temperature = None,
    pressure: vibrations.Pressure = None,
    isotopes: vibrations.Isotopes = None,
    standard_state: vibrations.StandardState = None,
    modes: vibrations.Modes = None,
    freeze: Freeze = None,
    constrain: Annotated[
        list[str] | None,
        value_flag("TEXT", 'Hold "distance 1 2 [VALUE]", an angle or a dihedral. May be repeated.'),
    ] = None,
    scan: Annotated[
        list[str] | None, value_flag("TEXT", 'A relaxed scan: "dihedral 1 2 3 4 FROM TO POINTS".')
    ] = None,
    output_xyz: Annotated[
        str | None,
        value_flag(
            "FILE",
            "The last geometry, or a scan's. [default: NAME-optimized, in the input's format]",
        ),
    ] = None,
    trajectory: Annotated[
        str | None, value_flag("FILE", "All geometries. [default: NAME-trajectory.xyz]")
    ] = None,
    plot: Annotated[
        str | None, value_flag("FILE.png", "Draw the progress, or a scan's profile.")
    ] = None,
    output: Output = None,
    restart: Restart = None,
    charges: Charges = False,
    molden: Molden = None,
    as_json: AsJson = False,
) -> int:
    """Find a minimum or a transition state, scan a coordinate, or relax a crystal."""
    from scf.cli.frames import read_geometry_or_result
    from scf.cli.geometry_files import GeometryFiles
    from scf.exports.molden import check_modes, check_molden
    from scf.exports.plots import check_plot
    from scf.inputs import Geometry
    from scf.tasks.job import Job

    current_processes().require_one("optimize")
    study = vibrations.conditions(temperature, pressure, isotopes, standard_state)
    if scan and (transition_state or frequencies or len(scan) > 1):
        other = "--transition-state" if transition_state else "--frequencies"
        raise InputError(f"--scan cannot be combined with {'another' if scan[1:] else other}")
    for name in [] if frequencies or transition_state else [*study, *["modes"] * bool(modes)]:
        instead = "; a cell takes --external-pressure" * (name == "pressure")
        raise InputError(f"--{name.replace('_', '-')} needs --frequencies{instead}")
    source = read_geometry_or_result(file, options, frame)
    geometry = source if isinstance(source, Geometry) else Geometry.of_mole(source.mol)
    of_crystal = {
        "cell": cell,
        "external_pressure": external_pressure,
        "lower_symmetry": lower_symmetry,
    }
    not_in_scan = of_crystal | {"towards": towards, "charges": charges, "molden": molden}
    for name in filter(not_in_scan.get, not_in_scan if scan else ()):
        raise InputError(f"--scan cannot be combined with --{name.replace('_', '-')}")
    ending = "scan" if scan else "optimized"
    files = GeometryFiles(file, output_xyz, trajectory, ending, geometry, outputs)
    for path, check in ((plot, check_plot), (modes, check_modes)):
        if path:
            check(path)
    if molden:
        check_molden(Job.of(source, options).mol, molden)
    if not output and (frequencies or transition_state):  # for the Hessian to go on from
        output = str(outputs.journal.place_for("last.h5") or "") or None
    if len(files.frames) == 1 and towards:  # no step was taken, and the band is not kept
        files.frames.clear()
    if files.frames and not scan:
        source, towards = files.go_on(source), None
        options["restart"] = restart or _last_state(output, geometry.symbols)
    options = {"max_steps": max_steps, "output": output, "restart": restart} | options
    options["constraints"] = [*(f"freeze {atoms}" for atoms in freeze or ()), *(constrain or ())]
    if scan:
        options |= {"keep_symmetry": keep_symmetry, "journal": outputs.journal}
        return run_scan(source, scan[0], options, files, plot, as_json)
    options |= study | of_crystal | {"keep_symmetry": keep_symmetry, "frequencies": frequencies}
    options |= {"transition_state": transition_state, "progress": vibrations.Counter(not as_json)}
    result = _optimize(source, options | {"towards": towards}, files, plot, modes, charges, as_json)
    if result and molden:
        result.write_molden(molden)
    return 0 if result else NOT_CONVERGED


def _last_state(output: str | None, symbols: tuple[str, ...]) -> Result | None:
    """The result that the stopped run has left of these atoms, if there is one."""
    from scf.inputs import Geometry
    from scf.result import load

    for path in (unfinished(Path(output)), output) if output else ():
        with suppress(InputError):
            if Geometry.of_mole((stored := load(path)).mol).symbols == symbols:
                return stored
    return None


def _optimize(
    geometry: Any,
    options: dict[str, Any],
    files: GeometryFiles,
    plot: str | None,
    modes: str | None,
    with_charges: bool,
    as_json: bool,
) -> Result | None:
    """The result, or None if there is none to trust."""
    from scf.exports.plots import write_progress
    from scf.result import Vibrations
    from scf.tasks.optimization.driver import optimize as search

    energies, forces, failure = [], [], None

    def after_step(result: Result) -> None:
        files.add(result)
        energies.append(result.energy)
        forces.append(_largest_force(result))
        if not as_json:
            if len(energies) == 1:
                report.show_method(files.source, result)
                say()
            _show_step(len(files.frames), result, len(energies) == 1)

    try:
        with staged(options["output"]) as options["output"]:
            result = search(geometry, callback=after_step, **options)
        files.finish([result])
    except ConvergenceError as error:
        result, failure = error.result, str(error)
    if as_json:
        record: dict[str, Any] = {"steps": len(files.frames), "output_xyz": str(files.last)}
        if options["transition_state"]:
            record["transition_state"] = not failure
        if options["cell"]:
            record |= {"external_pressure": options["external_pressure"], "volume": result.volume}
        record |= report.charges_of(result) if with_charges and not failure else {}
        report.print_geometry(result, record, failure)
    elif not failure:
        report.show_result(result, with_charges)
        if isinstance(result, Vibrations):
            vibrations.show_vibrations(result)
        if options["cell"]:
            report.show_cell(result.supercell.vectors)
        say()
        say_if_written(
            files.last, f"Optimised in {len(files.frames)} steps. The geometry is in {files.last}."
        )
        is_held = options["constraints"] or getattr(geometry, "frozen", None) is not None
        say(_verdict(result, bool(is_held)))
    if plot and energies:
        write_progress(plot, energies, forces)
    if modes and isinstance(result, Vibrations):
        result.write_modes(modes)
    if failure:
        complain(failure + (f"; the last geometry is in {files.last}" if files.frames else ""))
    return None if failure else result


def _verdict(result: Result, is_constrained: bool) -> str:
    count = getattr(result, "n_imaginary", None)
    if is_constrained and not count:
        return "The forces vanish there, but for those that the constraints take up."
    if result.cell is not None:
        return "The forces vanish there. No phonons were computed to prove it a minimum."
    if count is None:
        return "The forces vanish there. No frequencies were computed to prove it a minimum."
    if not count and (softest := -min([0, *getattr(result, "frequencies", ())])):
        return f"It is a minimum within the noise: its mode at {softest:.0f}i cm-1 counts as real."
    kinds = "a minimum: it has no imaginary mode", "a transition state: it has one imaginary mode"
    return f"It is {kinds[count] if count < 2 else f'a saddle with {count} imaginary modes'}."


def _largest_force(result: Result) -> float:
    return 0.0 if result.forces is None else float((result.forces**2).sum(axis=1).max() ** 0.5)


def _show_step(step: int, result: Result, is_first: bool) -> None:
    of_cell = "  volume / A^3  pressure / GPa" * (result.stress is not None)
    if is_first:
        say("  step     energy / hartree  largest force  cycles  time / s" + of_cell)
    largest, cycles, seconds = _largest_force(result), len(result.history), result.timings["total"]
    if result.stress is not None:
        of_cell = f"{result.volume:14.4f}{result.pressure_gpa:z16.4f}"
    say(f"{step:6d} {result.energy:20.9f} {largest:14.1e} {cycles:7d} {seconds:9.1f}{of_cell}")
