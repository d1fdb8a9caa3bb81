"""`lridft frequencies`, and the report that `optimize` shares with it."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import scf
from scf.cli import report
from scf.cli.flags import Flag, of_calculation, picture
from scf.cli.runner import Command, command
from scf.cli.terminal import say, say_if_written

CONDITIONS = "temperature", "pressure", "isotopes", "standard_state"

_PAUSE = 5.0  # seconds between lines of progress


@command(
    *("file", *of_calculation("ghosts", "point_charges", "electric_field"), "frame"),
    *(*CONDITIONS, "freeze", "modes", "restart", "json"),
    energy_from=Flag(str, "FILE.h5", "Take the energy of this result into the free energy."),
    plot=picture("the spectrum"),
    output=Flag(
        str,
        "FILE.h5",
        "The result, from which a stopped run goes on. [default: NAME-frequencies.h5]",
    ),
    shares_work=True,
)
def frequencies(run: Command, modes: str, plot: str, output: str) -> None:
    """Compute harmonic frequencies, IR intensities and thermochemistry."""
    from scf.tasks.vibrations.driver import earlier_run, for_frequencies

    job, run.facts = run.job(), lambda result: result.summary()
    done, is_first = job.done, run.processes.is_first
    settings = (done or for_frequencies(job)).settings

    def is_ours(path: Path) -> bool:
        return earlier_run(path, job.mol, settings) is not None

    is_whole = isinstance(done, scf.Vibrations) and (
        done.frozen is None or "freeze" not in run.options
    )
    if done and done.displaced_points is not None:
        output = output or run.file
    elif not (output or is_whole):
        output = str(run.processes.from_first(lambda: run.default("frequencies.h5", is_ours)))
    progress, stored = Counter(not run.as_json) if is_first else None, output or run.file
    result = scf.frequencies(job, progress=progress, output=output, **run.options)
    run.present(result, lambda: _show(run.file, result, stored), output=stored)
    if modes and is_first:
        result.write_modes(modes)
    if plot and is_first:
        result.write_spectrum(plot)


def _show(file: str, result: scf.Vibrations, stored: str) -> None:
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


def show_vibrations(result: scf.Vibrations) -> None:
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
