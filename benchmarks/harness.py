"""What all benchmarks share: their threads, the name of the machine, and their tables."""

import platform
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import pyscf
from threadpoolctl import threadpool_limits

import integrals


@contextmanager
def all_threads(count: int) -> Iterator[None]:
    """Give the engine and libcint `count` threads, and BLAS one."""
    with integrals.threads(count), threadpool_limits({"openmp": count, "blas": 1}):
        yield


def machine() -> str:
    """The processor, its instruction set and the versions that a timing depends on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    flags = next((line.split() for line in lines if line.startswith(("flags", "Features"))), [])
    known = {"avx512f": "AVX-512", "avx2": "AVX2", "sve": "SVE", "asimd": "NEON"}
    processor += next((f" with {name}" for flag, name in known.items() if flag in flags), "")
    return f"{processor}, numba {numba.__version__}, PySCF {pyscf.__version__}"


def peak_gigabytes(usage: Any) -> float:
    """From a process's record of resources, whose unit depends on the system."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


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
