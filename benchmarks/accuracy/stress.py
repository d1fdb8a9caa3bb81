"""PBE on the cases of `stress_cases.py`: whether the fit holds, and how far it is off.

The error is against one build of PySCF with exact integrals at our density.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from pyscf import dft

import lridft
from benchmarks.accuracy.stress_cases import GROUPS, SWEEPS, Case
from benchmarks.harness import all_threads, print_table


def measure(case: Case, largest: int, **options: object) -> list:
    start = time.perf_counter()
    try:
        result = lridft.run(case.atoms, **case.options, **options)
    except lridft.ConvergenceError as failure:
        result = failure.result
    seconds, error = time.perf_counter() - start, np.nan
    if result.mol.nao <= largest:
        exact = dft.KS(result.mol, xc="pbe").set(max_memory=1)  # so that it stores no integrals
        error = result.energy - exact.energy_tot(result.density_matrix)
    # A cycle lies below the end by the coarse grid's error at most, unless the fit collapses.
    dip = result.energy - min(step.energy for step in result.history)
    return [
        result.mol.natm,
        int(result.mol.nao),
        "yes" if result.converged else "NO",
        len(result.history),
        f"{dip:.2f}",
        f"{1e6 * error:+.2f}",
        f"{1e6 * result.fit_error:.2f}",
        f"{seconds:.1f}",
    ]


def rows(cases: dict[str, Case], largest: int, **options: object) -> Iterator[list]:
    for name, case in cases.items():
        yield [name, *measure(case, largest, **options)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {[*GROUPS, *SWEEPS]}; all but the last two")
    parser.add_argument("--aux", default="normal")
    parser.add_argument("--largest", type=int, default=420, help="functions that get a reference")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--max-cycles", type=int, default=300)
    arguments = parser.parse_args()
    options = {"aux": arguments.aux, "max_cycles": arguments.max_cycles}
    header = ["case", "atoms", "functions", "converged", "cycles", "deepest dip / hartree"]
    header += ["error / µHa", "fit_error / µHa", "seconds"]
    with all_threads(arguments.threads):
        for group in arguments.groups or GROUPS:
            cases = (GROUPS | SWEEPS)[group]
            print_table(group, header, rows(cases, arguments.largest, **options))
