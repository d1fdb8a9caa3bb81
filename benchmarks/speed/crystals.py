"""PBE/DZVP-MOLOPT-SR energies of periodic systems beside CP2K, and how our time grows with size.

Give `silicon`, or periodic files such as the boxes of water in CP2K's `benchmarks/QS`.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from ase.build import bulk
from ase.io import read

from benchmarks import cp2k
from benchmarks.cp2k import GAMMA
from benchmarks.harness import machine, print_table
from benchmarks.speed.processes import ours

FLAGS = "--xc", "pbe", "--basis", cp2k.BASIS


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=["silicon"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, help="seconds after which CP2K is stopped")
    parser.add_argument("--peer-up-to", type=int, default=200, help="the most atoms for CP2K")
    parser.add_argument("--lri", action="store_true", help="CP2K with its own local fit")
    arguments = parser.parse_args()
    threads, sizes = arguments.threads, []

    def row(name: str, folder: Path) -> list[object]:
        atoms, mesh = (bulk("Si", a=5.431), (4, 4, 4)) if name == "silicon" else (read(name), GAMMA)
        atoms.write(file := folder / "cell.xyz")
        run = ours(file, *FLAGS, "--kpoints", *map(str, mesh), threads=threads)
        timings = run.record["timings"]
        rest = timings["total"] - timings["other"]  # "other" is mostly the diagonalisation
        if mesh == GAMMA:
            sizes.append((len(atoms), rest))
        cells = [Path(name).stem, len(atoms), run.seconds, rest, run.gigabytes]
        if len(atoms) > arguments.peer_up_to:
            return [*cells, "–", "–", "–"]
        text = cp2k.input_for(atoms, mesh, local_fit=arguments.lri)
        if isinstance(peer := cp2k.run(text, threads, arguments.limit), str):
            return [*cells, peer, "–", "–"]
        difference = 1e6 * (run.record["energy"] - peer.energy) / len(atoms)
        return [*cells, peer.seconds, peer.seconds / run.seconds, f"{difference:+.0f}"]

    header = ["system", "atoms", "s", "s without diagonalising", "GB", "CP2K s", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, Path(folder)) for name in arguments.systems)
        print_table(machine(), [*header, "µHa per atom from CP2K"], rows)
    if len({count for count, _ in sizes}) > 1:
        atoms, seconds = np.log(max(sizes)) - np.log(min(sizes))
        print(f"\nWithout diagonalising, the time grows as N^{seconds / atoms:.2f}.")


if __name__ == "__main__":
    main()
