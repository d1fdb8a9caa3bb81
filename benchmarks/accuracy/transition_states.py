"""The starting points of Baker and Chan, J. Comput. Chem. 17, 888 (1996), with HF/3-21G."""

import argparse
import csv
from pathlib import Path

import lridft
from benchmarks.harness import print_table


def measure(folder: Path, case: dict[str, str]) -> list:
    """One row."""
    state, steps = {name: int(case[name]) for name in ("charge", "multiplicity")}, []
    try:
        options = {"xc": "hf", "basis": "3-21g", "callback": steps.append, **state}
        result = lridft.optimize(folder / case["file"], transition_state=True, **options)
    except lridft.ConvergenceError as error:
        return [case["file"], len(steps), "", str(error)]
    gap = 1e6 * (result.energy - float(case["energy"]))
    return [case["file"], len(steps), f"{gap:+.0f}", f"{-result.frequencies[0]:.0f}i"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "table", type=Path, help="with file, charge, multiplicity and energy by tabs"
    )
    parser.add_argument("starts", nargs="*", default=[""], help="only files that start so")
    arguments = parser.parse_args()
    cases = csv.DictReader(arguments.table.read_text().splitlines(), delimiter="\t")
    chosen = [case for case in cases if case["file"].startswith(tuple(arguments.starts))]
    rows = (measure(arguments.table.parent, case) for case in chosen)
    print_table("Transition states", ["start", "steps", "less published / µHa", "mode"], rows)
