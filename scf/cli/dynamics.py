"""`lridft dynamics`"""

from __future__ import annotations

import time
from datetime import timedelta
from typing import TYPE_CHECKING

import scf
from scf.cli import report
from scf.cli.flags import Flag, of_calculation, picture
from scf.cli.runner import Command, command
from scf.cli.terminal import say
from scf.errors import ConvergenceError

if TYPE_CHECKING:
    from scf.tasks.dynamics.driver import Step

_BAR = 12  # characters
_HEADING = "   step  time / fs   energy / hartree          conserved    T / K"


@command(
    *("file", *of_calculation("ghosts"), "frame", "freeze", "isotopes", "restart", "json"),
    steps=Flag(int, "N", "How many follow on step 0. [default: 100]"),
    timestep=Flag(float, "FS", "[default: 0.5]"),
    temperature=Flag(float, "K", "Of new velocities, and of the thermostat. [default: 300]"),
    ensemble=Flag(str, "nve|nvt|npt", "Constant energy, temperature or pressure. [default: nve]"),
    seed=Flag(int, "N", "Draw new velocities from this seed, even if the file has momenta."),
    external_pressure=Flag(float, "GPA", "For npt. [default: 0]"),
    coupling_time=Flag(float, "FS", "The thermostat's. [default: 100]"),
    constrain=Flag(list[str], "TEXT", "Hold a distance, where it is or in A: 'distance 1 2 1.0'."),
    trajectory=Flag(str, "FILE", "All frames, as .xyz or .traj. [default: NAME-dynamics.xyz]"),
    plot=picture("the energies and the temperature"),
    shares_work=True,
)
def dynamics(run: Command, steps: int | None, trajectory: str | None, plot: str) -> None:
    """Run molecular dynamics. Without --grid, the defaults are coarser than those of run."""
    from scf.exports.plots import write_dynamics
    from scf.tasks.dynamics.driver import steps_in

    options, journal, steps = run.options, run.journal, 100 if steps is None else steps
    run.join_constraints()
    job, is_first = run.job().changed(journal=journal), run.processes.is_first
    state = run.processes.from_first(journal.state) or {"growing": None}
    trajectory = trajectory or state["growing"]
    trajectory = trajectory or str(run.processes.from_first(lambda: run.default("dynamics.xyz")))
    done = steps_in(journal) if is_first else []
    of_cell = "  volume / A^3   p / GPa" * (str(options.get("ensemble")).lower() == "npt")
    table, progress = report.Table(run.file, _HEADING + of_cell), _Progress(steps)

    def show(step: Step, result: scf.Result) -> None:
        done.append(step)
        record = {name: value for name, value in step._asdict().items() if value is not None}
        run.print_json(record | {"cycles": len(result.history)})
        if not run.as_json:
            table.add(result, f"{_line(step)}  {progress(step.step)}")

    try:
        scf.dynamics(job, steps, trajectory=trajectory, callback=show, **options)
    except ConvergenceError as error:
        kept = journal.state()
        place = f"; the steps before it are in {kept['growing'] if kept else trajectory}"
        raise ConvergenceError(f"{error}{place * bool(done)}", error.result) from None
    finally:
        if plot and done and is_first:
            write_dynamics(plot, done)
    if not run.as_json:
        say()
        say(f"The trajectory is in {trajectory}.")


def _line(step: Step) -> str:
    energies = f"{step.energy:18.8f} {step.conserved_energy:18.8f}"
    line = f"{step.step:7d} {step.time:10.2f} {energies} {step.temperature:8.1f}"
    return line if step.volume is None else f"{line}{step.volume:14.3f}{step.pressure:10.3f}"


class _Progress:
    """A bar with the time left, at the pace of the latter half of the steps that it has seen."""

    def __init__(self, steps: int) -> None:
        self._steps, self._times = steps, list[float]()

    def __call__(self, step: int) -> str:
        self._times.append(time.monotonic())
        filled, count = _BAR * step // max(self._steps, 1), len(self._times) // 2
        bar = f"[{'#' * filled:-<{_BAR}}]"
        if not count or step == self._steps:
            return bar
        pace = (self._times[-1] - self._times[-1 - count]) / count
        return f"{bar} {timedelta(seconds=round(pace * (self._steps - step)))} left"
