"""How far a calculation could use many cores, as two cores can show it. Needs Linux and py-spy.

Two shares of the work cannot be spread: that during which only one of two threads can run, and
that which holds the interpreter's lock. The larger of Amdahl's time and the locked time bounds the
gain. The bound knows nothing of the memory's bandwidth. The start of the program is left out.
"""

import argparse
import ast
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ase.build import bulk, molecule
from ase.io import read

import lridft
from benchmarks.harness import machine

_RATE = 100  # samples per second
_WARM_STEPS = 4  # of dynamics


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("options", nargs="*", help="of the task, as xc='b3lyp' or kpoints=4,4,4")
    parser.add_argument(
        "--task", default="run", choices=["run", "dynamics", "excite", "frequencies"]
    )
    parser.add_argument("--only", choices=["alone", "locked"])
    parser.add_argument("--wait", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.wait:
        return _compute(given.file, given.task, dict(map(_option, given.options)))
    command = [sys.executable, "-m", __spec__.name, "--wait", "--task", given.task, given.file]
    shares = {
        name: _watched([*command, *given.options], threads, measure)
        for name, threads, measure in (("alone", 2, _alone), ("locked", 1, _locked))
        if given.only in (None, name)
    }
    print(machine(), "\n\n" + ", ".join(f"{name} {share:.1%}" for name, share in shares.items()))
    for cores in (16, 64) if len(shares) == 2 else ():
        least = max(shares["alone"] + (1 - shares["alone"]) / cores, shares["locked"])
        print(f"{cores} cores are at most {1 / least:.1f} times as fast as one.")
    return None


def _option(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    with suppress(ValueError, SyntaxError):
        return name, ast.literal_eval(value)
    return name, value


def _compute(file: str, task: str, options: dict[str, object]) -> None:
    """Load the kernels, wait for the observer, and tell it of the end."""

    def begin() -> None:
        print(flush=True)
        input()

    if task == "dynamics":
        lridft.dynamics(
            file,
            _WARM_STEPS + 2,
            callback=lambda step, _: step.step == _WARM_STEPS and begin(),
            **options,
        )
    else:
        options |= {"forces": True} if task == "run" else {}
        small = bulk("Si") if read(file).pbc.any() else molecule("CH3OH")
        getattr(lridft, task)(small, **options)
        begin()
        getattr(lridft, task)(file, **options)
    os._exit(0)


def _watched(command: list[str], threads: int, measure: Callable[..., float]) -> float:
    """A thread that spins as it waits would count as one that works."""
    settings = {"OPENBLAS_THREAD_TIMEOUT": "4", "OMP_WAIT_POLICY": "passive"}
    environment, pipe = os.environ | settings | {"OMP_NUM_THREADS": str(threads)}, subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, bufsize=0) as child:
        share = measure(child) if child.stdout.readline() else 0.0
    return sys.exit("the calculation has failed") if child.returncode else share


def _alone(child: subprocess.Popen) -> float:
    """Of the cores' time."""
    child.stdin.write(b"\n")
    running = []
    while child.poll() is None:
        with suppress(OSError):
            files = Path(f"/proc/{child.pid}/task").glob("*/stat")
            running.append(min(sum(") R " in file.read_text() for file in files), 2))
        time.sleep(1 / _RATE)
    return running.count(1) / sum(running)


def _locked(child: subprocess.Popen) -> float:
    """Of the time of one thread."""
    with tempfile.TemporaryDirectory() as folder:
        files = {Path(folder, "locked"): ["--gil"], Path(folder, "all"): []}
        record = (
            f"py-spy record --nonblocking --format raw --rate {_RATE} --pid {child.pid}".split()
        )
        spies = [
            subprocess.Popen([*record, "--output", file, *more], stdout=subprocess.PIPE)
            for file, more in files.items()
        ]
        for spy in spies:
            spy.stdout.readline()  # which says that it has begun
        child.stdin.write(b"\n")
        for spy in spies:
            spy.communicate()
        locked, every = (
            sum(int(line.split()[-1]) for line in file.read_text().splitlines()) for file in files
        )
    return locked / every


if __name__ == "__main__":
    main()
