"""Whole tensors of (ab|P) beside libcint, on the same threads."""

import argparse
import tempfile
import time
from pathlib import Path

from pyscf import df, gto, lib

import integrals
from benchmarks.harness import machine, print_table
from benchmarks.molecules import as_file

SETS = (
    ("def2-svp", "def2-universal-jkfit"),
    ("def2-tzvp", "def2-tzvp-ri"),
    ("cc-pvtz", "cc-pvtz-ri"),
)


def best_of(count: int, compute):
    """The shortest time, and the value."""
    times = []
    for _ in range(count):
        start, value = time.perf_counter(), compute()
        times.append(time.perf_counter() - start)
    return min(times), value


def row(file: Path, basis: str, fitting: str, threads: int) -> list:
    """Both programs use the symmetry in a and b, and both return the whole tensor."""
    mol = gto.M(atom=str(file), basis=basis, verbose=0)
    aux = df.make_auxmol(mol, fitting)
    with integrals.threads(threads), lib.with_omp_threads(threads):
        ours, found = best_of(3, lambda: integrals.three_centre_coulomb(mol, None, aux))
        theirs, expected = best_of(
            3, lambda: lib.unpack_tril(df.incore.aux_e2(mol, aux, aosym="s2").T)
        )
    error = abs(found - expected.transpose(1, 2, 0)).max()
    return [
        f"{basis} with {fitting}",
        f"{ours:.3f}",
        f"{theirs:.3f}",
        f"{theirs / ours:.1f}",
        f"{error:.0e}",
    ]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", nargs="?", default="C6H6")
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        file = as_file(arguments.molecule, Path(folder))
        rows = [row(file, *sets, arguments.threads) for sets in SETS]
    print_table(machine(), ["sets", "s", "libcint: s", "ratio", "largest difference"], rows)


if __name__ == "__main__":
    main()
