"""The stopwatch of the engine's benchmarks, and their check."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any

from benchmarks.engine import libcint
from benchmarks.engine.cases import Case
from integrals.arrays import Floats


def check(ours: Floats, theirs: Floats) -> None:
    """Stop unless both programs computed the same thing."""
    error = abs(ours - theirs).max() / abs(theirs).max()
    if not error < 1e-10:
        raise SystemExit(f"the two results differ by {error:.1e} of the largest element")


def best_time(call: Callable[[], Any], budget: float = 0.2) -> float:
    """The shortest of as many runs as begin within `budget` seconds."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(calls: Sequence[Callable[[], Any]], budget: float = 0.2) -> list[float]:
    """The same for several calls, by turns, so that a drift in the machine's speed touches all."""
    rounds = [[best_time(call, budget / 4) for call in calls] for _ in range(4)]
    return [min(repeats) for repeats in zip(*rounds, strict=True)]


def public_call(package: ModuleType, case: Case, deriv: bool) -> Callable[[], Any]:
    """A call of the public function of `integrals` or `benchmarks.obara_saika`."""
    return partial(getattr(package, case.name), *case.bases, deriv=deriv, **case.parameters)


def libcint_call(case: Case, deriv: bool) -> Callable[[], Any]:
    """The same from libcint."""
    return libcint.prepare(case.name, *case.bases, deriv=deriv, **case.parameters)
