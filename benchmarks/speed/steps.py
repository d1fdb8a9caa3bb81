"""What is carried over and what is not: the steps of an optimisation, and the very first run."""

import argparse
import contextlib
import tempfile
from pathlib import Path

import lridft
from benchmarks.harness import machine, print_table
from benchmarks.molecules import CAFFEINE_SIZED, as_file, by_name
from benchmarks.speed.processes import ours


def optimisation(arguments: argparse.Namespace) -> None:
    """Each step beside the first."""
    lridft.run(by_name("H2O"), forces=True)  # loads the kernels
    steps = []
    with contextlib.suppress(lridft.ConvergenceError):
        lridft.optimize(by_name(arguments.molecule), max_steps=8, callback=steps.append)
    times = [step.timings["total"] for step in steps]
    rows = [
        [number, len(step.history), seconds, step.timings["forces"], seconds / times[0]]
        for number, (step, seconds) in enumerate(zip(steps, times, strict=True), 1)
    ]
    print_table(machine(), ["step", "cycles", "s", "of these for forces", "by the first"], rows)


def first_run(arguments: argparse.Namespace) -> None:
    """Water with an empty folder of kernels, and then again."""
    rows = []
    for checkout in (None, *arguments.checkouts):
        with tempfile.TemporaryDirectory() as folder:
            file, empty = as_file("H2O", Path(folder)), {"NUMBA_CACHE_DIR": folder}
            runs = (ours(file, checkout=checkout, environment=empty) for _ in range(2))
            rows.append([checkout or "this", *(timed.seconds for timed in runs)])
    print_table(machine(), ["checkout", "first / s", "second / s"], rows)


if __name__ == "__main__":
    parts = {"optimisation": optimisation, "first-run": first_run}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--molecule", default=CAFFEINE_SIZED)
    parser.add_argument("--checkouts", nargs="*", type=Path, default=[], help="to compare with")
    parts[(parsed := parser.parse_args()).part](parsed)
