"""The processes that `mpiexec` or `srun` started: finding them, and ending them together."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from scf.errors import InputError

Value = TypeVar("Value")

_SIZE_VARIABLES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_GRACE_SECONDS = 3.0
_DELIVERY_SECONDS = 1.0  # on an abort, the launcher drops the output that it has not passed on


class Processes:
    """All ranks of mpi4py's `comm`, or this process alone."""

    def __init__(self, comm: Any = None, on_this_machine: int = 1) -> None:
        self.comm, self._neighbours = comm, on_this_machine
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self._failures = comm.Dup() if comm else None

    @property
    def is_first(self) -> bool:
        """Whether this is the process that prints and writes."""
        return self.rank == 0

    def default_threads(self) -> int | None:
        """This rank's share of the machine, unless the user has set the number."""
        if self.size == 1 or os.environ.get("OMP_NUM_THREADS"):
            return None
        from integrals.compiled.threads import thread_count

        return max(1, min(thread_count(), (os.cpu_count() or 1) // self._neighbours))

    def default_memory(self) -> float | None:
        """This rank's share of the machine's memory, in GB."""
        from scf.resources.memory import memory_limit

        return None if self.size == 1 else memory_limit(None) / self._neighbours / 1e9

    def from_first(self, make: Callable[[], Value]) -> Value:
        """What `make` returns on the first rank, which alone has the standard input."""
        if self.size == 1:
            return make()
        outcome: Any = None
        if self.is_first:
            try:
                outcome = make()
            except InputError as error:
                outcome = error
        if isinstance(outcome := self.comm.bcast(outcome), InputError):
            raise outcome
        return outcome

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return self.comm.allgather(value) if self.size > 1 else [value]

    def require_one(self, command: str) -> None:
        """Refuse to run several copies of a command that does not share its work."""
        if self.size > 1:
            raise InputError(f"lridft {command} runs in one process; start it without mpiexec")

    def fail(self, status: int, tell: Callable[[], None], with_traceback: bool = False) -> int:
        """Report a failure once. If the other ranks do not fail too, they are ended from here."""
        if self._failures is not None:
            everyone, deadline = self._failures.Ibarrier(), time.monotonic() + _GRACE_SECONDS
            while not everyone.Test():
                if time.monotonic() > deadline:
                    traceback.print_exc() if with_traceback else tell()
                    sys.stderr.flush()
                    time.sleep(_DELIVERY_SECONDS)
                    self.comm.Abort(status)
                time.sleep(0.01)
        if self.is_first:
            tell()
        return status


@cache
def current_processes() -> Processes:
    """The processes of this run. Without a launcher, mpi4py is not even imported."""
    counts = [
        int(text) for name in _SIZE_VARIABLES if (text := os.environ.get(name, "")).isdecimal()
    ]
    if not counts or counts[0] <= 1:
        return Processes()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            f"started as {counts[0]} processes, but mpi4py is not installed; "
            "in the lridft folder, run: pip install '.[mpi]'"
        ) from None
    world = MPI.COMM_WORLD
    if world.Get_size() == 1:
        raise InputError("mpi4py was built for another MPI than the one that started this run")
    return Processes(world, world.Split_type(MPI.COMM_TYPE_SHARED).Get_size())
