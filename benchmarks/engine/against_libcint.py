"""Time the SHG engine against libcint, through the public functions and on the same threads.

python -m benchmarks.engine.against_libcint [PART ...] [--threads N]
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from pyscf import gto

import integrals
from benchmarks.engine import libcint
from benchmarks.engine.cases import MOLOPT, Case, Element, batch, hundred_atoms, molopt, testbas
from benchmarks.engine.kernels import print_instructions, print_rates
from benchmarks.engine.timing import best_time, best_times, check, libcint_call, public_call
from benchmarks.engine.wider import print_crystals, print_operators, print_sparse
from benchmarks.harness import all_threads, figure, machine, print_table
from integrals.machinery.threads import parallel_map

PAIRS = {"overlap": 400, "1/r": 400, "r^4": 400, "(abã)": 16}


def race(case: Case, deriv: bool) -> tuple[float, float]:
    """Microseconds per atom pair: ours and libcint's."""
    ours, theirs = public_call(integrals, case, deriv), libcint_call(case, deriv)
    expected = libcint.as_stack(theirs(), case.name, **case.parameters)
    check(ours()[1] if deriv else ours(), expected[1:] if deriv else expected[0])
    return 1e6 * best_time(ours) / case.pairs, 1e6 * best_time(theirs) / case.pairs


def print_molopt() -> None:
    """The paper's four orbital sets."""
    rows, ratios = [], []
    for name in MOLOPT:
        for label, pairs in PAIRS.items():
            times = [race(batch(label, molopt(name), pairs), deriv) for deriv in (False, True)]
            ratios += [theirs / ours for ours, theirs in times]
            rows.append([f"{name} {label}", *times[0], ratios[-2], *times[1], ratios[-1]])
    header = ["case", "ours", "libcint", "ratio", "with gradient: ours", "libcint", "ratio"]
    print_table("MOLOPT sets, µs per atom pair", header, rows)
    print(f"\nGeometric mean {figure(geometric_mean(ratios))}, lowest {figure(min(ratios))}.")


def print_auxiliary() -> None:
    """The Coulomb matrix of the uncontracted LRI sets."""
    rows = []
    for name, pairs in {"H-DZVP": 256, "O-DZVP": 256, "Cu-DZVP": 64}.items():
        ours, theirs = race(batch("1/r", Element(molopt(name).auxiliary), pairs), False)
        rows.append([f"{MOLOPT[name][0]}-LRI", ours, theirs, theirs / ours])
    print_table("Coulomb matrix, µs per atom pair", ["set", "ours", "libcint", "ratio"], rows)


def print_single_pair() -> None:
    """One atom pair per call, where seven lanes idle and Python's share is largest."""
    rows = []
    for name in ("H-DZVP", "O-TZV2PX"):
        for label in ("overlap", "1/r", "(abã)"):
            ours, theirs = race(batch(label, molopt(name), 1), False)
            rows.append([f"{name} {label}", ours, theirs, theirs / ours])
    print_table("A single atom pair, µs per call", ["case", "ours", "libcint", "ratio"], rows)


def _molecule_rows() -> Iterator[list[Any]]:
    for basis in ("def2-tzvp", "cc-pvtz", "def2-universal-jkfit"):
        mol = gto.M(atom=hundred_atoms(), basis=basis)
        for function, intor in [(integrals.overlap, "int1e_ovlp"), (integrals.coulomb, "int2c2e")]:
            calls = partial(function, mol), partial(mol.intor, intor, hermi=1)
            first = 1e3 * best_time(calls[0], 1e-9)
            check(*(call() for call in calls))
            ours, theirs = (1e3 * seconds for seconds in best_times(calls, 0.4))
            yield [f"{basis} {function.__name__}", mol.nao, ours, theirs, theirs / ours, first]


def print_molecule() -> None:
    """Whole matrices of 100 atoms. Both programs get the Mole and compute one triangle."""
    integrals.overlap(gto.M(atom="Ne"))  # what a process does once is not part of a first call
    header = ["case", "functions", "ours", "libcint", "ratio", "our first call"]
    print_table("Ten acetone molecules, ms", header, _molecule_rows())


def _scaling_rows() -> Iterator[list[Any]]:
    mol = gto.M(atom=hundred_atoms(), basis="def2-universal-jkfit")
    weights = np.ones((mol.nao, mol.nao))
    cases = {
        "TESTBAS-L2, K=7, 1/r, 16,384 pairs": batch("1/r", testbas(2, 7), 16384),
        "O-TZV2PX 1/r, 16,384 pairs": batch("1/r", molopt("O-TZV2PX"), 16384),
        "Cu-DZVP (abã), 64 pairs": batch("(abã)", molopt("Cu-DZVP"), 64),
    }
    calls = {name: public_call(integrals, case, False) for name, case in cases.items()}
    calls["100 atoms, jkfit, 1/r"] = partial(integrals.coulomb, mol)
    calls["the same, forces"] = partial(integrals.forces, integrals.coulomb, mol, weights=weights)
    calls["control: filling a new array of 128 MB"] = lambda: parallel_map(
        lambda half: half.fill(1.0), np.empty((2, 8 * 10**6))
    )
    for name, call in calls.items():
        # By turns, so that a drift in the machine's speed touches both alike.
        rounds = [[_milliseconds_on(count, call) for count in (1, 2)] for _ in range(9)]
        ratios = sorted(one / two for one, two in rounds)
        spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
        yield [name, *np.median(rounds, axis=0), f"{median(ratios):.2f}", spread]


def _milliseconds_on(count: int, call: Callable[[], Any]) -> float:
    with integrals.threads(count):
        return 1e3 * best_time(call, 0.12)


def print_scaling() -> None:
    """Two threads against one: medians of nine rounds."""
    print_table("Threads, ms", ["case", "one", "two", "ratio", "range"], _scaling_rows())


PARTS = {
    "sparse": print_sparse,
    "molopt": print_molopt,
    "auxiliary": print_auxiliary,
    "molecule": print_molecule,
    "operators": print_operators,
    "crystals": print_crystals,
    "single": print_single_pair,
    "scaling": print_scaling,
    "rates": print_rates,
    "assembly": print_instructions,
}


def main() -> None:
    """Print the chosen tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--threads", type=int, default=1, help="for both programs (default: 1)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"{machine()}, {arguments.threads} thread(s)")
    for part in arguments.parts or PARTS:
        with all_threads(1 if part == "rates" else arguments.threads):
            PARTS[part]()


if __name__ == "__main__":
    main()
