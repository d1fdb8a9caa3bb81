"""Keeping our threads, BLAS's and PySCF's from fighting over the cores."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence

from pyscf import lib
from threadpoolctl import threadpool_limits

from integrals.machinery.threads import (
    Outcome,
    Task,
    parallel_map,
    serial_blas,
    thread_count,
    threads,
)

_THREADED_BLAS_FROM = 700  # functions; below, BLAS's spinning threads cost more than they gain

_forked = False


@contextlib.contextmanager
def thread_limits(count: int | None, n_functions: int) -> Iterator[None]:
    """Give our threads, BLAS and PySCF's OpenMP the same cores, so that they take turns."""
    is_small = n_functions < _THREADED_BLAS_FROM
    with threads(count):
        count = thread_count()
        with threadpool_limits(
            {"blas": 1 if is_small else count, "openmp": 1 if _forked else count}
        ):
            yield


def in_parallel(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`parallel_map` for work that calls BLAS or PySCF, which would start threads of their own."""

    def serially(task: Task) -> Outcome:
        with lib.with_omp_threads(1):
            return function(task)

    with serial_blas():
        return parallel_map(serially, tasks)


def _after_fork() -> None:
    """GNU OpenMP would wait for ever for the parent's threads. With one thread it needs none."""
    global _forked
    _forked = True
    lib.num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
