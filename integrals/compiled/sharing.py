"""How kernels on several threads share their tasks and their output, without the GIL."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from integrals.arrays import Floats, Indices
from integrals.compiled.foreign import foreign
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import data_of
from integrals.machinery.threads import parallel_map, thread_count

TURN = 16
"""The tasks that a kernel takes before it returns, so that Ctrl-C is noticed."""

_LOCKS = np.zeros((4093, 8), np.int64)  # a prime number of them, each in its own cache line
binding.add_symbol("lridft_locks", _LOCKS.ctypes.data)
os.register_at_fork(after_in_child=lambda: _LOCKS.fill(0))

_sched_yield = foreign(ctypes.CDLL(None).sched_yield)


def in_turns(work: Callable[[Indices], None], count: int, run: Any = parallel_map) -> None:
    """Call `work` with tickets for so many tasks, often enough if it takes a `TURN` of them."""
    tickets, calls = np.array([0, count]), max(-(-count // TURN), min(count, thread_count()))
    run(lambda _: work(tickets), range(calls))


@inlined
def next_task(tickets: Indices) -> int:
    """The number of one that no other thread has taken, or -1."""
    number = _count(tickets)
    return number if number < tickets[1] else -1


@inlined
def lock(row: Floats) -> None:
    """Wait until no other thread adds to this row of a matrix."""
    while _swap_lock(row, 1):
        _sched_yield(())


@inlined
def unlock(row: Floats) -> None:
    """Let the next thread have it."""
    _swap_lock(row, 0)


@kernel
def add_blocks(blocks: Floats, rows: Indices, columns: Indices, matrix: Floats) -> None:
    """matrix[rows[n], columns[n]] += blocks[n], while other threads may do the same."""
    for n in range(len(blocks)):
        for i in range(blocks.shape[1]):
            row = matrix[rows[n, i]]
            lock(row)
            for j in range(blocks.shape[2]):
                row[np.uint64(columns[n, j])] += blocks[n, i, j]
            unlock(row)


@intrinsic
def _count(_: Any, tickets: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = data_of(context, builder, tickets, values[0])
        return builder.atomic_rmw("add", first, ir.IntType(64)(1), "monotonic")

    return types.int64(tickets), codegen


@intrinsic
def _swap_lock(_: Any, row: Any, value: Any) -> Any:
    """The address of the row picks its lock."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer, module = ir.IntType(64), builder.module
        locks = module.globals.get("lridft_locks") or ir.GlobalVariable(
            module, ir.ArrayType(integer, _LOCKS.size), "lridft_locks"
        )
        address = builder.ptrtoint(data_of(context, builder, row, values[0]), integer)
        place = builder.mul(builder.urem(address, integer(len(_LOCKS))), integer(_LOCKS.shape[1]))
        chosen = builder.gep(locks, [integer(0), place])
        return builder.atomic_rmw("xchg", chosen, values[1], "acq_rel")

    return types.int64(row, types.int64), codegen
