"""`lridft frequencies`, and the flags and the report that `optimize` shares with it."""

from __future__ import annotations

import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli import report
from scf.cli.options import (
    AsJson,
    Freeze,
    OneFrame,
    Restart,
    XyzOrResult,
    value_flag,
    with_calculation_flags,
)
from scf.cli.outputs import Outputs, staged
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain, say, say_if_written
from scf.errors import ConvergenceError

if TYPE_CHECKING:
    from scf.result import Vibrations

Temperature = Annotated[float | None, typer.Option(metavar="K", help="[default: 298.15]")]
Pressure = Annotated[float | None, typer.Option(metavar="PA", help="[default: 101325]")]
Isotopes = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="Masses or mass numbers by element or atom: H=2,1-3=13."),
]
StandardState = Annotated[str | None, value_flag("1atm|1M", "In the place of --pressure.")]
Modes = Annotated[
    str | None,
    typer.Option(metavar="FILE.molden", help="Write the modes, for Jmol, Avogadro or Molden."),
]

_PAUSE = 5.0  # seconds between lines of progress


@with_calculation_flags(without=("ghosts", "point_charges", "electric_field"))
def frequencies(
    file: XyzOrResult,
    options: dict[str, Any],
    outputs: Outputs,
    frame: OneFrame = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    isotopes: Isotopes = None,
    standard_state: StandardState = None,
    energy_from: Annotated[
        str | None, value_flag("FILE.h5", "Take the energy of this result into the free energy.")
    ] = None,
    freeze: Freeze = None,
    modes: Modes = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE.png", help="Draw the spectrum.")] = None,
    output: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.h5",
            help="The result, from which a stopped run goes on. [default: NAME-frequencies.h5]",
        ),
    ] = None,
    restart: Restart = None,
    as_json: AsJson = False,
) -> int:
    """Compute harmonic frequencies, IR intensities and thermochemistry."""
    from scf.cli.frames import read_geometry_or_result
    from scf.exports.molden import check_modes
    from scf.exports.plots import check_plot
    from scf.exports.result_file import is_finished
    from scf.result import Vibrations
    from scf.tasks.job import Job
    from scf.tasks.vibrations import driver

    processes = current_processes()
    for path, check in ((plot, check_plot), (modes, check_modes)):
        if path:
            processes.from_first(partial(check, path))
    source = processes.from_first(lambda: read_geometry_or_result(file, options, frame))
    job = Job.of(source, options | {"restart": restart}, processes.comm)
    stored = job.stored if job.is_done else None
    settings = (stored or driver.for_frequencies(job)).settings

    def is_ours(path: Path) -> bool:
        return driver.earlier_run(path, job.mol, settings) is not None

    if stored and stored.displaced_points is not None:
        output = output or file
    elif not (output or (isinstance(stored, Vibrations) and (stored.frozen is None or not freeze))):
        output = str(processes.from_first(lambda: outputs.default("frequencies.h5", is_ours)))
    study = conditions(temperature, pressure, isotopes, standard_state)
    study |= {"freeze": freeze, "energy_from": energy_from}
    progress = Counter(not as_json) if processes.is_first else None
    try:
        with staged(
            output if processes.is_first else None,
            lambda path: is_finished(path) and not is_ours(path),
        ) as aside:
            aside = processes.from_first(lambda: aside)
            result = driver.frequencies(job, progress=progress, output=aside, **study)
    except ConvergenceError as error:
        if processes.is_first:
            if as_json:
                print(
                    json.dumps(error.result.summary() | {"converged": False, "error": str(error)})
                )
            complain(error)
        return NOT_CONVERGED
    if processes.is_first:
        _present(file, result, output or file, as_json)
        if modes:
            result.write_modes(modes)
        if plot:
            result.write_spectrum(plot)
    return 0


def conditions(
    temperature: float | None, pressure: float | None, isotopes: str | None, state: str | None
) -> dict[str, Any]:
    """Those that were given."""
    given = {"temperature": temperature, "pressure": pressure, "isotopes": isotopes}
    given |= {"standard_state": state}
    return {name: value for name, value in given.items() if value is not None}


def _present(file: str, result: Vibrations, stored: str, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.summary() | {"output": stored}), flush=True)
        return
    say()
    report.show_method(file, result)
    show_vibrations(result)
    say()
    advice = "Give that file for another temperature or other isotopes."
    say_if_written(stored, f"The Hessian is in {stored}. {advice}")


class Counter:
    """Says now and then how far a Hessian is: in the report, or else beside the JSON."""

    def __init__(self, in_report: bool) -> None:
        self._in_report, self._told = in_report, 0.0
        self._marks: list[tuple[float, int]] = []  # the time and the count of each call

    def __call__(self, done: int, total: int) -> None:
        now, line = time.monotonic(), f"displaced points: {done} of {total}"
        self._marks.append((now, done))
        if len(self._marks) == 1:
            self._told = now
            self._tell(line, self._in_report or done > 0)
        elif now - self._told > _PAUSE and done < total:
            start, first = self._marks[1]  # the first point waits for work that serves them all
            if done > first:
                left = (now - start) * (total - done) / (done - first)
                line += f", about {left / 60:.1f} minutes left"
            self._told = now
            self._tell(line, True)
        if done == total:
            self._marks.clear()

    def _tell(self, line: str, wanted: bool) -> None:
        if wanted:
            print(f"  {line}", file=sys.stdout if self._in_report else sys.stderr, flush=True)


def show_vibrations(result: Vibrations) -> None:
    """The modes and the state functions."""
    say()
    say(f"{'mode':>6} {'frequency / cm-1':>18} {'IR / (km/mol)':>15}")
    for mode, (wavenumber, strength) in enumerate(
        zip(result.frequencies, result.ir_intensities, strict=True), 1
    ):
        say(f"{mode:6d} {abs(wavenumber):17.1f}{'i' if wavenumber < 0 else ' '} {strength:15.2f}")
    state = result.thermochemistry()
    say()
    if result.frozen is None:
        molar = " (1 mol/L)" * (abs(state.molar_correction) < 1e-12)
        say(
            f"  Ideal gas at {state.temperature:g} K and {state.pressure:g} Pa{molar}, "
            f"rigid rotor with symmetry number {state.symmetry_number}"
        )
    else:
        say(f"  The vibrations alone at {state.temperature:g} K, since some atoms are frozen")
    energy, origin = result.energy, ""
    if joined := result.energy_from:
        energy, origin = joined["energy"], f", from {joined['xc']}/{joined['basis']}"
    rows = [
        ("electronic energy", energy, origin),
        ("zero-point energy", state.zero_point_energy, ""),
        ("enthalpy", state.enthalpy, ""),
        ("T S", state.temperature * state.entropy, ", harmonic oscillators"),
        ("Gibbs energy", state.gibbs_energy, ", harmonic oscillators"),
        ("T S", state.temperature * state.quasi_harmonic_entropy, ", Grimme's quasi-harmonic"),
        ("Gibbs energy", state.quasi_harmonic_gibbs_energy, ", Grimme's quasi-harmonic"),
    ]
    if abs(state.molar_correction) > 1e-12:
        rows.append(("for 1 mol/L, add", state.molar_correction, " to a Gibbs energy"))
    for name, value, remark in rows:
        say(f"  {name:<24}{value:15.6f} hartree{remark}")
