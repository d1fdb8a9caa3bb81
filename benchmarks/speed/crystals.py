"""PBE/DZVP-MOLOPT-SR energies of periodic systems beside CP2K, and how our time grows with size.

CP2K's `cp2k.ssmp` must be on the path, as conda-forge's `cp2k=2024.2=openblas_nompi*` installs it.
Give `silicon`, or periodic files such as the boxes of water in CP2K's `benchmarks/QS`.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.io import read

from benchmarks.harness import machine, print_table
from benchmarks.speed.processes import ours

GAMMA = 1, 1, 1
FLAGS = "--xc", "pbe", "--basis", "DZVP-MOLOPT-SR-GTH"

_ORBITAL_TRANSFORMATION = """MAX_SCF 25
&OT\nMINIMIZER DIIS\nPRECONDITIONER FULL_ALL\n&END
&OUTER_SCF\nMAX_SCF 10\nEPS_SCF 1e-6\n&END"""
_BROYDEN = "MAX_SCF 100\n&MIXING\nMETHOD BROYDEN_MIXING\nALPHA 0.5\nNBUFFER 8\n&END"


def cp2k_input(atoms: Atoms, mesh: tuple[int, ...], local_fit: bool) -> str:
    """GPW at 400 Ry with production screening, on the same mesh through Γ."""

    def words(values: object) -> str:
        return " ".join(map(str, np.ravel(values)))

    shifts = [(count + 1) % 2 / (2 * count) for count in mesh]
    kpoints = f"&KPOINTS\nSCHEME MACDONALD {words(mesh)} {words(shifts)}\n&END"
    auxiliary = "BASIS_SET LRI_AUX LRI-DZVP-MOLOPT-GTH-MEDIUM" * local_fit
    lines = [
        "&GLOBAL\nPROJECT run\nRUN_TYPE ENERGY\nPRINT_LEVEL LOW\n&END\n&FORCE_EVAL\n&DFT",
        "BASIS_SET_FILE_NAME BASIS_MOLOPT\nBASIS_SET_FILE_NAME BASIS_LRIGPW_AUXMOLOPT",
        "POTENTIAL_FILE_NAME GTH_POTENTIALS\n&MGRID\nCUTOFF 400\nREL_CUTOFF 50\n&END",
        "&QS\nEPS_DEFAULT 1e-10",
        "METHOD LRIGPW\n&LRIGPW\nLRI_OVERLAP_MATRIX AUTOSELECT\n&END" * local_fit,
        "&END",
        kpoints * (mesh != GAMMA),
        "&SCF\nSCF_GUESS ATOMIC\nEPS_SCF 1e-6",
        _ORBITAL_TRANSFORMATION if mesh == GAMMA else _BROYDEN,
        "&END\n&XC\n&XC_FUNCTIONAL PBE\n&END\n&END\n&END\n&SUBSYS\n&CELL",
        *(f"{name} {words(row)}" for name, row in zip("ABC", atoms.cell, strict=True)),
        "&END\n&COORD",
        *(f"{atom.symbol} {words(atom.position)}" for atom in atoms),
        "&END",
        *(
            f"&KIND {symbol}\nBASIS_SET {FLAGS[-1]}\n{auxiliary}\nPOTENTIAL GTH-PBE\n&END"
            for symbol in set(atoms.symbols)
        ),
        "&END\n&END\n",
    ]
    return "\n".join(lines)


def cp2k(text: str, threads: int, limit: float | None) -> tuple[float, float] | None:
    """Seconds and the energy, or None if it fails, does not converge or passes the limit."""
    program = Path(shutil.which("cp2k.ssmp") or exit("cp2k.ssmp is not on the path")).resolve()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment["CP2K_DATA_DIR"] = str(program.parents[1] / "share/cp2k/data")
    # Left alone, its BLAS fights its OpenMP.
    environment |= {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.inp").write_text(text)
        start, command = time.perf_counter(), [program, "-i", "run.inp"]
        try:
            output = subprocess.check_output(
                command, cwd=folder, env=environment, text=True, timeout=limit
            )
        except subprocess.SubprocessError:
            return None
    if "SCF run converged" not in output:
        return None
    energy = re.findall(r"ENERGY\| Total.*?(-\d+\.\d+)", output)[-1]
    return time.perf_counter() - start, float(energy)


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
        text = cp2k_input(atoms, mesh, arguments.lri)
        peer = len(atoms) <= arguments.peer_up_to and cp2k(text, threads, arguments.limit)
        if not peer:
            return [*cells, "–", "–", "–"]
        difference = 1e6 * (run.record["energy"] - peer[1]) / len(atoms)
        return [*cells, peer[0], peer[0] / run.seconds, f"{difference:+.0f}"]

    header = ["system", "atoms", "s", "s without diagonalising", "GB", "CP2K s", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, Path(folder)) for name in arguments.systems)
        print_table(machine(), [*header, "µHa per atom from CP2K"], rows)
    if len({count for count, _ in sizes}) > 1:
        atoms, seconds = np.log(max(sizes)) - np.log(min(sizes))
        print(f"\nWithout diagonalising, the time grows as N^{seconds / atoms:.2f}.")


if __name__ == "__main__":
    main()
