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

_SIZE_VARIABLES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"
_RANK_VARIABLES = "PMIX_RANK", "PMI_RANK", "PMI_ID"
_GRACE_SECONDS = 3.0
_DELIVERY_SECONDS = 1.0  # on an abort, the launcher drops the output that it has not passed on


class Processes:
    """All ranks of mpi4py's `comm`, or this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self._failures = comm.Dup() if comm else None

    @property
    def is_first(self) -> bool:
        """Whether this is the process that prints and writes."""
        return self.rank == 0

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
    least = _fewest_started()
    if least is None:
        return Processes()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if least == 1:
            return Processes()
        raise InputError(
            "started as several processes, but mpi4py is not installed; "
            "in the lridft folder, run: pip install '.[mpi]'"
        ) from None
    if MPI.COMM_WORLD.Get_size() > 1:
        return Processes(MPI.COMM_WORLD)
    if least > 1:
        raise InputError("mpi4py was built for another MPI than the one that started this run")
    return Processes()


def _fewest_started() -> int | None:
    """How many processes a launcher has started at least, or None if this is surely the only one.

    PMIx tells each process its rank but not their number, so the first must ask MPI.
    """
    size, rank = _first_number(*_SIZE_VARIABLES), _first_number(*_RANK_VARIABLES)
    # Another launcher inside a step of Slurm inherits the step's count.
    is_slurms = rank is None or os.environ.get("PMIX_NAMESPACE", "").startswith("slurm")
    if size is None and is_slurms:
        size = _first_number("SLURM_STEP_NUM_TASKS")
    if size is not None:
        return size if size > 1 else None
    return None if rank is None else rank + 1


def _first_number(*variables: str) -> int | None:
    texts = (os.environ.get(name, "") for name in variables)
    return next((int(text) for text in texts if text.isdecimal()), None)
