"""One pool of threads for all kernels.

Kernels are serial and release the GIL, so plain threads run them side by side. Unlike numba's own
threading layers, this is safe when several of the caller's threads enter at once, survives a fork,
and leaves no worker spinning while BLAS runs.
"""

from __future__ import annotations

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from integrals.arrays import Floats

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MOST_COPIES, _SPARE_NUMBERS = 8, 1_000_000

_FIRST_PROCESS = os.getpid()
_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def thread_count() -> int:
    """The threads in use: as set by `threads`, else `OMP_NUM_THREADS`, else one per core."""
    return chosen_thread_count() or len(usable_cores())


def openmp_count() -> int:
    """The same for a library's OpenMP. After a fork it would wait for ever for the parent's."""
    return thread_count() if os.getpid() == _FIRST_PROCESS else 1


def chosen_thread_count() -> int | None:
    """The number that `threads` or `OMP_NUM_THREADS` asks for, if either does."""
    if limit := _limit.get():
        return limit
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return (int(requested) or None) if requested.isdecimal() else None


def usable_cores() -> set[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Use `count` threads for this thread's calls in the block. None changes nothing."""
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise ValueError(f"the number of threads must be a whole number from 1 up, not {count}")
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread while our own threads call it.

    The setting is process-wide, so the first caller to enter makes it and the last undoes it.
    """
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if first := _blas_limits.pop():
                first.restore_original_limits()


@cache
def calm_blas() -> None:
    """Let OpenBLAS's idle threads sleep soon, unless the user has said when.

    They would spin for some 20 ms after each call, on the cores that ours then need. OpenBLAS reads
    that time as it starts them, so they are stopped, as before a fork. That is safe only while no
    other thread calls it.
    """
    name, alive = (
        "OPENBLAS_THREAD_TIMEOUT",
        set(threading.enumerate()) - {threading.current_thread()},
    )
    if name in os.environ or any(
        not (one.daemon or one.name.startswith("lridft")) for one in alive
    ):
        return
    os.environ[name] = "18"  # as a power of two, in cycles
    for library in _blas().select(threading_layer="pthreads").lib_controllers:
        with suppress(AttributeError):  # a build may hide them
            library.dynlib.openblas_read_env()
            library.dynlib.blas_thread_shutdown_()
    del os.environ[name]


def share(work: Callable[[Iterator[Task]], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """Call `work` once on each thread, with an iterator over the tasks that this thread wins.

    A thread can so keep its own sums. When one fails or is interrupted, the others stop early.
    """
    count = min(thread_count(), len(tasks))
    if count <= 1:
        return [work(iter(tasks))]
    tickets = itertools.count()
    failed = threading.Event()

    def claimed_tasks() -> Iterator[Task]:
        while not failed.is_set() and (ticket := next(tickets)) < len(tasks):
            yield tasks[ticket]

    def run() -> Outcome:
        try:
            with threads(1):
                return work(claimed_tasks())
        except BaseException:
            failed.set()
            raise

    others = [_pool().submit(run) for _ in range(count - 1)]
    try:
        outcome = run()
    finally:
        started = [future for future in others if not future.cancel()]
        wait(started)
    return [outcome, *(future.result() for future in started)]


def parallel_map(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    """`function` of each task, in order, computed on all threads."""
    parts = share(lambda won: [(i, function(tasks[i])) for i in won], range(len(tasks)))
    outcomes = dict(itertools.chain(*parts))
    return [outcomes[i] for i in range(len(tasks))]


class ThreadSums:
    """An array that many threads add to, each to a copy of its own."""

    def __init__(self, *shape: int) -> None:
        self._shape, self._most = shape, math.inf
        self._copies: list[Floats] = []
        self._of_thread: dict[int, Floats] = {}
        self._lock = threading.Lock()

    @property
    def local(self) -> Floats:
        """This thread's copy."""
        if (thread := threading.get_ident()) not in self._of_thread:
            with self._lock:
                if len(self._copies) < self._most:
                    self._copies.append(np.zeros(self._shape))
                self._of_thread[thread] = self._copies[len(self._of_thread) % len(self._copies)]
        return self._of_thread[thread]

    def total(self) -> Floats:
        """The sum of all copies, which takes their place."""
        total, *others = self._copies or [self.local]
        self._copies, self._of_thread = [total], {threading.get_ident(): total}
        while others:
            total += others.pop()
        return total


class SharedSums(ThreadSums):
    """The same for kernels that lock each row as they add to it. Threads then share the copies.

    A small matrix has a few, so that its rows need not travel between all the cores' caches.
    """

    def __init__(self, *shape: int) -> None:
        super().__init__(*shape)
        self._most = min(_MOST_COPIES, _SPARE_NUMBERS // (math.prod(shape) + 1) + 1)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401, which may bring a BLAS of its own

    return ThreadpoolController().select(user_api="blas")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="lridft")  # started on demand


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
