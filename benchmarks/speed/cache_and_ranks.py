"""What a warm cache and a second MPI rank gain, as whole processes."""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.harness import machine, print_table
from benchmarks.molecules import as_file
from benchmarks.speed.processes import ours
from integrals.machinery.ranks import Ranks
from scf.inputs import build_molecule
from scf.model import System

SET_UP = "spherical atoms", "atomic potential", "pair fits"


def cache(file: Path, folder: Path) -> None:
    """No cache, an empty one, and a filled one."""
    flags = "--cache", str(folder / "cache")
    runs = {"no cache": ours(file), "empty": ours(file, *flags), "filled": ours(file, *flags)}
    first, rows = runs["no cache"].record["energy"], []
    for name, (seconds, _, record) in runs.items():
        parts = [record["timings"][stage] for stage in SET_UP]
        rows.append([name, *parts, sum(parts), seconds, f"{record['energy'] - first:.0e}"])
    print_table(
        f"{file.stem}, {machine()}", ["cache", *SET_UP, "LRI set-up", "whole run", "ΔE"], rows
    )


def ranks(file: Path, folder: Path) -> None:
    """One rank and two, with one thread each, in turn. The table is of the median round.

    The control runs two separate calculations at once. On a quiet machine its ratio is 2.
    """
    launchers = [("mpiexec", "-n", str(count)) for count in (1, 2)]
    start = partial(ours, file, "--xc", arguments.xc, threads=1)
    rounds, controls = [], []
    for _ in range(arguments.rounds):
        rounds.append([start(launcher=launcher) for launcher in launchers])
        with ThreadPoolExecutor(2) as pool:
            side_by_side = [pool.submit(start) for _ in range(2)]
        controls.append(2 * rounds[-1][0].seconds / max(f.result().seconds for f in side_by_side))
    rounds.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
    print("ratios:", *(f"{one.seconds / two.seconds:.2f}" for one, two in rounds))
    best = [min(run.seconds for run in runs) for runs in zip(*rounds, strict=True)]
    print(f"best times: {best[0]:.1f} s and {best[1]:.1f} s, a ratio of {best[0] / best[1]:.2f}")
    print(
        "control, two separate runs side by side:",
        *(f"{elapsed:.2f}" for elapsed in sorted(controls)),
    )
    runs = rounds[(len(rounds) - 1) // 2]
    one, two = (run.record for run in runs)
    rows = [[stage, seconds, two["timings"][stage]] for stage, seconds in one["timings"].items()]
    rows.append(["whole process", runs[0].seconds, runs[1].seconds])
    print_table(
        f"{file.stem}, {machine()}",
        ["stage", "1 rank", "2 ranks", "ratio"],
        [[*row, row[1] / row[2]] for row in rows],
    )
    print(f"\nenergies differ by {two['energy'] - one['energy']:.0e} hartree", flush=True)
    subprocess.run(
        ["mpiexec", "-n", "2", sys.executable, "-m", __spec__.name, "shares", file], check=True
    )


def shares(file: Path, folder: Path) -> None:
    """Under mpiexec: how much of the pair tensors each rank holds."""
    from mpi4py import MPI

    fit = System(build_molecule(file), ranks=Ranks(MPI.COMM_WORLD)).fit.local
    if held := MPI.COMM_WORLD.gather(fit.nbytes):
        print("shares of the pair tensors:", *(f"{n_bytes / sum(held):.1%}" for n_bytes in held))


PARTS = {part.__name__: part for part in (cache, ranks, shares)}


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=PARTS)
parser.add_argument("molecule", nargs="?", default="water-20", help="a name or an xyz file")
parser.add_argument("--xc", default="pbe", help="for ranks")
parser.add_argument("--rounds", type=int, default=5, help="for ranks")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as temporary:
    if arguments.part != "shares":
        ours(as_file("H2O", Path(temporary)))  # compiles the kernels if need be
    PARTS[arguments.part](as_file(arguments.molecule, Path(temporary)), Path(temporary))
