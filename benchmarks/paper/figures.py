"""Repeat the measurements of Golze et al. on one thread, with libcint as a third contestant.

python -m benchmarks.paper.figures [PART ...] [--plots FOLDER]
"""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import integrals
from benchmarks import obara_saika
from benchmarks.engine import libcint
from benchmarks.engine.cases import INTEGRALS, MOLOPT, Case, Element, batch, molopt, testbas
from benchmarks.engine.steps import (
    OS_STEPS,
    SHG_STEPS,
    contracted_scalars,
    os_seconds,
    shg_plan,
    shg_seconds,
)
from benchmarks.engine.timing import best_time, libcint_call, public_call
from benchmarks.harness import all_threads, figure, machine, print_table
from benchmarks.obara_saika.sets import exponent_sets
from benchmarks.paper.plots import Gain, Gains, plot_curves, plot_steps, plot_table
from benchmarks.paper.published import TABLE_II, TABLE_III

BUDGET = 0.006
"""Seconds of repetition for one timing. There are a few thousand."""

LONGEST_CALL = 0.015
"""A batch grows no further once a call takes this many seconds."""


def seconds_per_pair(
    prepare: Callable[[Case], Callable[[], Any]], label: str, element: Element, smallest: int
) -> float:
    """One program's time at its best batch size. The batch grows for as long as that pays."""
    best = np.inf
    for pairs in (size for size in (1, 16, 64, 256, 1024) if size >= smallest):
        call = prepare(batch(label, element, pairs))
        call()  # builds and keeps whatever depends on the basis alone
        seconds = best_time(call, BUDGET)
        previous, best = best, min(best, seconds / pairs)
        if seconds > LONGEST_CALL or best > 0.75 * previous:
            break
    return best


def measure(elements: Mapping[Any, Element]) -> Gains:
    """The speed-ups of all integrals, without and with the gradient, for each element."""
    gains = {}
    for (key, element), label, deriv in product(elements.items(), INTEGRALS, (False, True)):
        timed = partial(seconds_per_pair, label=label, element=element)
        ours = timed(partial(public_call, integrals, deriv=deriv), smallest=16)
        baseline = timed(partial(public_call, obara_saika, deriv=deriv), smallest=1)
        name, parameters = INTEGRALS[label]
        peer = None
        if libcint.offers(name, **parameters):
            peer = timed(partial(libcint_call, deriv=deriv), smallest=1) / ours
        gains[key, label, deriv] = Gain(baseline / ours, peer)
    return gains


def table_iii(plots: Path) -> None:
    """The MOLOPT sets."""
    gains = measure({name: molopt(name) for name in MOLOPT})
    for deriv in (False, True):
        cells = {
            (label, name): (TABLE_III[label][column][deriv], *gains[name, label, deriv])
            for label, (column, name) in product(INTEGRALS, enumerate(MOLOPT))
        }
        rows = [[label, *(_joined(cells[label, name]) for name in MOLOPT)] for label in INTEGRALS]
        title = f"Table III{', with gradient' * deriv}: paper / against OS / against libcint"
        print_table(title, ["integral", *MOLOPT], rows)
        means = [
            geometric_mean(filter(None, column)) for column in zip(*cells.values(), strict=True)
        ]
        print(f"\nGeometric means: {_joined(means)}.")
    plot_table(gains, plots / "paper-table-iii.png")


def _joined(values: Any) -> str:
    return " / ".join(map(figure, values))


def _curves(elements: Mapping[int, Element], symbol: str, xlabel: str, path: Path) -> None:
    gains = measure(elements)
    rows = [
        [label + " + gradient" * deriv, *(_joined(gains[x, label, deriv]) for x in elements)]
        for label, deriv in product(["overlap", "1/r", "r^4", "r^10", "(abã)"], (False, True))
    ]
    header = ["integral", *(f"{symbol} = {x}" for x in elements)]
    print_table(f"TESTBAS by {xlabel}: against OS / against libcint", header, rows)
    plot_curves(gains, xlabel, path)


def l_curves(plots: Path) -> None:
    """The paper's figure 2."""
    elements = {l: testbas(l, 7) for l in range(6)}
    _curves(elements, "l", "angular momentum l (K = 7)", plots / "paper-l.png")


def k_curves(plots: Path) -> None:
    """The paper's figure 3."""
    elements = {depth: testbas(2, depth) for depth in range(1, 8)}
    _curves(elements, "K", "contraction length K (l = 2)", plots / "paper-k.png")


def steps(plots: Path) -> None:
    """The paper's figures S1 to S4."""
    series = dict.fromkeys([*((l, 7) for l in range(6)), *((2, depth) for depth in range(1, 7))])
    shares: dict[str, dict[str, list[float]]] = {}
    for label, deriv, (l, depth) in product(["overlap", "1/r"], (False, True), series):
        large, small = (batch(label, testbas(l, depth), n) for n in (64, 16 if l <= 2 else 1))
        times = shg_seconds(large, deriv, 4 * BUDGET), os_seconds(small, deriv, 8 * BUDGET)
        percentages = [100 * t / sum(stages) for stages in times for t in stages]
        shares.setdefault(label + " + gradient" * deriv, {})[f"l={l}, K={depth}"] = percentages
    names = [*(f"SHG {step}" for step in SHG_STEPS), *(f"OS {step}" for step in OS_STEPS)]
    rows = [
        [f"{title}, {case}", *np.rint(cases[case]).astype(int)]
        for title, cases in shares.items()
        for case in ("l=2, K=1", "l=2, K=7", "l=5, K=7")
    ]
    print_table("Steps, % of each scheme's time", ["case", *names], rows)
    plot_steps(shares, names, plots / "paper-steps.png")


def table_ii(plots: Path) -> None:
    """The number of primitive quantities that are contracted for one atom pair."""
    rows = []
    for (name, paper), deriv in product(TABLE_II.items(), (False, True)):
        case = batch("overlap", molopt(name), 1)
        primitives = sum(
            exponent_set.primitives.size for exponent_set in exponent_sets(case.bases[0].kinds[0])
        )
        plan = shg_plan(case, deriv)
        unlike = plan._replace(contraction=plan.contraction._replace(symmetric=False))
        counts = [paper["OS"][deriv], primitives**2 * (1 + 3 * deriv), paper["SHG"][deriv]]
        counts += [contracted_scalars(unlike), contracted_scalars(plan)]
        rows.append([name + " + gradient" * deriv, *counts])
    header = ["set", "OS, paper", "OS, here", "SHG, paper", "SHG, here", "with α ↔ β symmetry"]
    print_table("Table II", header, rows)


PARTS = {"table-iii": table_iii, "l": l_curves, "k": k_curves, "steps": steps, "table-ii": table_ii}


def main() -> None:
    """Print the chosen tables and write their plots."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--plots", type=Path, default=Path(), help="folder (default: this one)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    arguments.plots.mkdir(parents=True, exist_ok=True)
    print(machine())
    with all_threads(1):
        for part in arguments.parts or PARTS:
            PARTS[part](arguments.plots)


if __name__ == "__main__":
    main()
