"""`lridft optimize`"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import scf
from scf.cli import report, vibrations
from scf.cli.flags import Flag, of_calculation, picture, switch
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written
from scf.errors import ConvergenceError, InputError
from scf.units import KCAL_PER_HARTREE

if TYPE_CHECKING:
    from scf.cli.geometry_files import GeometryFiles
    from scf.tasks.job import Job

_NOT_IN_SCAN = "transition_state", "frequencies", "cell", "external_pressure", "lower_symmetry"


@command(
    *("file", *of_calculation(), "frame", "freeze", *vibrations.CONDITIONS, "modes"),
    *("charges", "molden", "output", "restart", "json"),
    max_steps=Flag(int, "N", "Most geometries. [default: 100]"),
    keep_symmetry=switch("Stay on a symmetric saddle point."),
    cell=switch("Relax a crystal's cell too."),
    external_pressure=Flag(float, "GPA", "The pressure on the cell that relaxes. [default: 0]"),
    lower_symmetry=switch("Let a crystal leave its space group."),
    transition_state=switch("Find the saddle nearby, and check its frequencies."),
    towards=Flag(str, "FILE", "A second minimum. The saddle between the two is found."),
    frequencies=switch("Prove the minimum, and give its free energy."),
    constrain=Flag(
        list[str], "TEXT", 'Hold "distance 1 2 [VALUE]", an angle or a dihedral. May be repeated.'
    ),
    scan=Flag(list[str], "TEXT", 'A relaxed scan: "dihedral 1 2 3 4 FROM TO POINTS".'),
    output_xyz=Flag(
        str,
        "FILE",
        "The last geometry, or a scan's. [default: NAME-optimized, in the input's format]",
    ),
    trajectory=Flag(str, "FILE", "All geometries. [default: NAME-trajectory.xyz]"),
    plot=picture("the progress, or a scan's profile"),
)
def optimize(run: Command, scan: list[str], output_xyz: str, trajectory: str, plot: str) -> None:
    """Find a minimum or a transition state, scan a coordinate, or relax a crystal."""
    from scf.cli.geometry_files import GeometryFiles

    options = run.options
    has_hessian = options.keys() & {"frequencies", "transition_state"}
    if scan and scan[1:]:
        raise InputError("--scan cannot be combined with another")
    for name in (*_NOT_IN_SCAN, "towards", "charges", "molden") if scan else ():
        if options.pop(name, None):
            raise InputError(f"--scan cannot be combined with --{name.replace('_', '-')}")
    for name in () if has_hessian else sorted(options.keys() & {*vibrations.CONDITIONS, "modes"}):
        instead = "; a cell takes --external-pressure" * (name == "pressure")
        raise InputError(f"--{name.replace('_', '-')} needs --frequencies{instead}")
    files = GeometryFiles(run, output_xyz, trajectory, "scan" if scan else "optimized")
    run.join_constraints()
    if has_hessian and "output" not in options:  # for the Hessian to go on from
        options["output"] = run.journal.place_for("last.h5")
    if scan:
        _scan(run, scan[0], files, plot)
    else:
        _search(run, _going_on(run, files).changed(journal=run.journal), files, plot)


def _going_on(run: Command, files: GeometryFiles) -> Job:
    """The job, from the last step and the last state of a run that has stopped."""
    from scf.solver.guess import same_atoms
    from scf.tasks.checkpoints import left_in

    if len(files.frames) == 1 and "towards" in run.options:  # it stopped within the band
        files.frames.clear()
    if not files.frames:
        return run.job()
    run.options.pop("towards", None)
    is_given, job = "restart" in run.options, run.job(files.go_on(run.source))
    last = left_in(job.settings.output, lambda stored: same_atoms(stored.mol, job.mol))
    return job.changed(start=last) if last and not is_given else job


def _search(run: Command, job: Job, files: GeometryFiles, plot: str) -> None:
    from scf.exports.molden import check_molden
    from scf.exports.plots import write_progress

    options, energies, forces = run.options, list[float](), list[float]()
    modes, molden, charges = (options.pop(name, None) for name in ("modes", "molden", "charges"))
    if molden:
        check_molden(job.mol, molden)
    of_cell = "  volume / A^3  pressure / GPa" * bool(options.get("cell"))
    table = report.Table(
        run.file, "  step     energy / hartree  largest force  cycles  time / s" + of_cell
    )

    def after_step(result: scf.Result) -> None:
        files.add(result)
        energies.append(result.energy)
        forces.append(_largest_force(result))
        if not run.as_json:
            table.add(result, _step_line(len(files.frames), result))

    def facts(result: scf.Result, is_found: bool = False) -> dict[str, Any]:
        record = _with_coordinates(result) | {"steps": len(files.frames)}
        record |= {"transition_state": is_found} if "transition_state" in options else {}
        if "cell" in options:
            record["external_pressure"] = options.get("external_pressure", 0.0)
            record["volume"] = result.volume
        record |= report.charges_of(result) if charges and is_found else {}
        return record | {"output_xyz": str(files.last)}

    def write_rest(result: scf.Result) -> None:
        if plot and energies:
            write_progress(plot, energies, forces)
        if modes and isinstance(result, scf.Vibrations):
            result.write_modes(modes)

    run.facts, progress = facts, vibrations.Counter(not run.as_json)
    try:
        result = scf.optimize(job, callback=after_step, progress=progress, **options)
    except ConvergenceError as error:
        write_rest(error.result)
        place = f"; the last geometry is in {files.last}" * bool(files.frames)
        raise ConvergenceError(f"{error}{place}", error.result) from None
    files.finish([result])
    run.print_json(facts(result, True)) if run.as_json else _show(run, result, files, bool(charges))
    write_rest(result)
    if molden:
        result.write_molden(molden)


def _scan(run: Command, coordinate: str, files: GeometryFiles, plot: str) -> None:
    """Report each point as it comes."""
    table, run.facts = report.Table(run.file, ""), _with_coordinates

    def write(done: scf.Scan, is_all: bool) -> None:
        files.finish(done.results, [f"scan_value={target:.6f} " for target in done.values], is_all)

    def after_point(done: scf.Scan) -> None:
        result, value = done.results[-1], float(done.values[-1])
        write(done, False)
        if plot:
            done.write_plot(plot)
        if run.as_json:
            record = {"scan_coordinate": done.coordinate, "scan_value": value}
            record |= {"point": len(done.values), "output_xyz": str(files.last)}
            return run.print_json(_with_coordinates(result) | record)
        title = f"{done.coordinate} / {done.unit}"
        table.heading = f"{title:>30} {'energy / hartree':>20} {'kcal/mol':>10}"
        height = KCAL_PER_HARTREE * (result.energy - done.energies[0])
        return table.add(result, f"{value:30.4f} {result.energy:20.9f} {height:10.2f}")

    run.options |= {"callback": partial(files.add, is_last_too=False), "on_point": after_point}
    try:
        write(scf.scan(run.source, coordinate, journal=run.journal, **run.options), True)
    except ConvergenceError as error:
        place = f"the steps so far are in {files.trajectory}"
        raise ConvergenceError(f"{error}; {place}", error.result) from None
    if not run.as_json:
        say()
        say_if_written(files.last, f"The relaxed geometries are in {files.last}.")


def _with_coordinates(result: scf.Result) -> dict[str, Any]:
    return result.summary() | {"coordinates": result.mol.atom_coords(unit="angstrom").tolist()}


def _show(run: Command, result: scf.Result, files: GeometryFiles, with_charges: bool) -> None:
    report.show_result(result, with_charges)
    if isinstance(result, scf.Vibrations):
        vibrations.show_vibrations(result)
    if "cell" in run.options:
        report.show_cell(result.supercell.vectors)
    say()
    count = len(files.frames)
    say_if_written(files.last, f"Optimised in {count} steps. The geometry is in {files.last}.")
    is_held = run.options["constraints"] or getattr(run.source, "frozen", None) is not None
    say(_verdict(result, bool(is_held)))


def _verdict(result: scf.Result, is_constrained: bool) -> str:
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


def _largest_force(result: scf.Result) -> float:
    return 0.0 if result.forces is None else float((result.forces**2).sum(axis=1).max() ** 0.5)


def _step_line(step: int, result: scf.Result) -> str:
    largest, cycles, seconds = _largest_force(result), len(result.history), result.timings["total"]
    line = f"{step:6d} {result.energy:20.9f} {largest:14.1e} {cycles:7d} {seconds:9.1f}"
    has_cell = result.stress is not None
    return f"{line}{result.volume:14.4f}{result.pressure_gpa:z16.4f}" if has_cell else line
