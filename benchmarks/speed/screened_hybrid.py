"""HSE06/DZVP-MOLOPT-SR for silicon, beside PySCF's two routes and CP2K's fitted exchange."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ase.build import bulk

from benchmarks import cp2k
from benchmarks.harness import machine, print_table
from benchmarks.speed.processes import ours, pyscf


def rows(file: Path, count: int, threads: int, patience: float) -> Iterator[list[object]]:
    """Each program's time, and its ratio to ours."""
    atoms, mesh = bulk("Si", a=5.431), ("--kpoints", *[str(count)] * 3)
    atoms.write(file)
    seconds = ours(file, "--xc", "hse06", *mesh, threads=threads).seconds
    yield ["lridft", seconds, 1.0]
    limit = patience * seconds
    stopped = f"over {limit:.0f}", f"over {patience:.0f}"
    for route in ("fft", "fitted"):
        run = pyscf(file, *mesh, "--route", route, threads=threads, limit=limit, crystal=True)
        yield [f"PySCF, {route}", *((run.seconds, run.seconds / seconds) if run else stopped)]
    peer = cp2k.run(cp2k.input_for(atoms, (count,) * 3, hse06=True), threads, limit)
    if isinstance(peer, str):
        yield ["CP2K", *(stopped if peer.startswith("over") else (peer, "–"))]
    else:
        yield ["CP2K", peer.seconds, peer.seconds / seconds]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesh", type=int, default=4, help="k-points along each vector")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--patience", type=float, default=20, help="stop a peer at this ratio")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = rows(Path(folder, "si.xyz"), arguments.mesh, arguments.threads, arguments.patience)
        print_table(machine(), ["program", "s", "ratio"], found)


if __name__ == "__main__":
    main()
