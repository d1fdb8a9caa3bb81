"""What a calculation takes of the machine: threads, memory, time and a folder for the cache."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pyscf import lib
from threadpoolctl import threadpool_limits

from integrals.machinery.dense import THREADED_BLAS_FROM
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import (
    Outcome,
    Task,
    calm_blas,
    chosen_thread_count,
    openmp_count,
    parallel_map,
    serial_blas,
    thread_count,
    threads,
    usable_cores,
)
from lri.cache import DEFAULT_SIZE, Cache
from scf.settings import Settings, parse_size

PROGRAM_BYTES = 450e6
"""What the process holds before it computes anything."""

log = logging.getLogger(__name__)


@contextlib.contextmanager
def thread_limits(count: int | None, n_functions: int) -> Iterator[None]:
    """Give our threads, BLAS and PySCF's OpenMP the same cores, so that they take turns."""
    is_small = n_functions < THREADED_BLAS_FROM
    with threads(count):
        count = thread_count()
        if count > 1 and not is_small:
            calm_blas()
        with threadpool_limits({"blas": 1 if is_small else count, "openmp": openmp_count()}):
            yield


def in_parallel(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`parallel_map` for work that calls BLAS or PySCF, which would start threads of their own."""

    def serially(task: Task) -> Outcome:
        lib.num_threads(1)  # for this thread alone
        return function(task)

    with serial_blas(), lib.with_omp_threads(1):
        return parallel_map(serially, tasks)


os.register_at_fork(after_in_child=lambda: lib.num_threads(1))  # as in `openmp_count`


def memory_limit(memory: float | str | None) -> float:
    """The bytes that `memory` names, or else those that the machine and its cgroups allow."""
    if memory is not None:
        return parse_size(memory)
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(float(file.read_text()))
    return min(limits)


def _cgroup_files() -> list[Path]:
    """The limit files of this process's cgroup and all above it, in versions 2 and 1."""
    root, files = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            innermost = Path(line.split(":", 2)[-1].lstrip("/"))
            for group in (innermost, *innermost.parents):
                files += [
                    root / group / "memory.max",
                    root / "memory" / group / "memory.limit_in_bytes",
                ]
    return files


def with_shares(settings: Settings, ranks: Ranks) -> Settings:
    """The settings with this rank's share wherever the user has set no limit. All ranks call it."""
    if ranks.size == 1:
        return settings
    cores = usable_cores()
    neighbours = ranks.on_this_machine(cores)
    rivals = sum(1 for theirs in neighbours if theirs & cores)  # a launcher may have bound them
    return replace(
        settings,
        threads=settings.threads or chosen_thread_count() or max(1, len(cores) // rivals),
        memory=settings.memory or memory_limit(None) / len(neighbours) / 1e9,
    )


def open_cache(folder: str | os.PathLike[str] | None) -> Cache:
    """The cache in `folder` or `LRIDFT_CACHE`, as large as `LRIDFT_CACHE_SIZE` allows."""
    size = os.environ.get("LRIDFT_CACHE_SIZE")
    max_bytes = parse_size(size) if size else DEFAULT_SIZE
    return Cache(folder or os.environ.get("LRIDFT_CACHE") or None, max_bytes)


class Stopwatch:
    """Sums the wall time of each stage, and logs the current one as `record.stage` at DEBUG."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._start = time.perf_counter()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        log.debug("%s", stage, extra={"stage": stage})
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start
            log.debug("%s: done", stage, extra={"stage": None})

    def summary(self) -> dict[str, float]:
        """The seconds of each stage so far, the rest as `other`, and the `total`."""
        total = time.perf_counter() - self._start
        return {**self.seconds, "other": total - sum(self.seconds.values()), "total": total}
