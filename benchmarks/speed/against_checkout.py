"""Whether a change costs time or memory: three whole jobs, beside another checkout of lridft."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.harness import machine, print_table
from benchmarks.molecules import CAFFEINE_SIZED, as_file
from benchmarks.speed.processes import Run, ours

JOBS = {
    "pbe": ("run", "--xc pbe --basis def2-svp"),
    "hybrid": ("run", "--xc b3lyp --basis def2-tzvp"),
    "optimise": ("optimize", "--xc pbe --basis def2-svp"),
}
TO_COMPILE = "CH3OH"  # in def2-TZVP it is large enough to take the exchange grid


def measure(job: str, folder: Path, arguments: argparse.Namespace) -> list:
    """One row. The checkouts take turns, and the fastest run of each counts."""
    command, flags = JOBS[job]

    def both(name: str) -> list[Run]:
        file, how = as_file(name, folder), {"command": command, "threads": arguments.threads}
        return [ours(file, *flags.split(), checkout=at, **how) for at in (None, arguments.other)]

    both(TO_COMPILE)
    name = getattr(arguments, job)
    rounds = [both(name) for _ in range(arguments.repeats)]
    this, other = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    count = "steps" if command == "optimize" else "cycles"
    return [
        f"{command} {Path(name).stem} {flags}",
        *(this.seconds, other.seconds, f"{this.seconds / other.seconds:.3f}"),
        *(this.gigabytes, other.gigabytes, f"{this.gigabytes / other.gigabytes:.3f}"),
        f"{this.record[count]}, {other.record[count]} {count}",
        f"{1e6 * (this.record['energy'] - other.record['energy']):+.1f}",
    ]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("other", type=Path, help="the folder of the other checkout")
    add("--pbe", default="water-20", help="a name or an xyz file, such as tamoxifen's")
    add("--hybrid", default=CAFFEINE_SIZED, help="the same for B3LYP/def2-TZVP, such as caffeine's")
    add("--optimise", default="CH3CH2OH", help="the same for the optimisation")
    add("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    add("--threads", type=int, default=2)
    add("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not (arguments.other / "scf").is_dir():  # else the installed lridft would stand in for it
        parser.error(f"{arguments.other} is no checkout of lridft")
    header = ["job", "s", "other", "ratio", "GB", "other", "ratio", "work", "ΔE / µHa"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (measure(job, Path(folder), arguments) for job in arguments.jobs)
        print_table(f"This by the other, {arguments.threads} threads, {machine()}", header, rows)


if __name__ == "__main__":
    main()
