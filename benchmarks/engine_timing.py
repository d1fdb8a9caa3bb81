"""The stopwatch of the engine's benchmarks, and their tables."""

import platform
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import engine_libcint
import numba
import pyscf
from engine_cases import Case
from threadpoolctl import threadpool_limits

import integrals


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
    return [min(own) for own in zip(*rounds, strict=True)]


def public_call(package: ModuleType, case: Case, deriv: bool) -> Callable[[], Any]:
    """A call of the public function of `integrals` or `integrals.obara_saika`."""
    return partial(getattr(package, case.name), *case.bases, deriv=deriv, **case.parameters)


def libcint_call(case: Case, deriv: bool) -> Callable[[], Any]:
    """The same from libcint."""
    return engine_libcint.prepare(case.name, *case.bases, deriv=deriv, **case.parameters)


@contextmanager
def all_threads(count: int) -> Iterator[None]:
    """Give the engine and libcint `count` threads, and BLAS one."""
    with integrals.threads(count), threadpool_limits({"openmp": count, "blas": 1}):
        yield


def machine() -> str:
    """The processor and the versions that a timing depends on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{processor}, numba {numba.__version__}, PySCF {pyscf.__version__}"


def figure(value: float | None) -> str:
    """A number to about three digits, or a dash for none."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if value >= 30 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        cells = [figure(cell) if isinstance(cell, float) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)
