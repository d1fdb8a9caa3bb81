"""Sharing work among processes. This is all that the numerical code knows of MPI."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from integrals.arrays import Floats

Item = TypeVar("Item")


class Ranks:
    """The processes of an mpi4py communicator, or this process alone."""

    def __init__(self, communicator: Any = None) -> None:
        self._communicator = communicator
        self.rank: int = 0 if communicator is None else communicator.Get_rank()
        self.size: int = 1 if communicator is None else communicator.Get_size()

    def own(
        self, items: Sequence[Item], costs: Sequence[float] | Floats | None = None
    ) -> list[Item]:
        """This rank's share, in order. The costliest item goes to the rank with the least to do."""
        if costs is None or self.size == 1:
            return list(items[self.rank :: self.size])
        loads, chosen = [(0.0, rank) for rank in range(self.size)], []
        for i in np.argsort(np.negative(costs), kind="stable"):
            load, rank = loads[0]
            heapq.heapreplace(loads, (load + costs[i], rank))
            if rank == self.rank:
                chosen.append(i)
        return [items[i] for i in sorted(chosen)]

    def sum(self, array: Floats) -> Floats:
        """The sum of all ranks' arrays, on every rank."""
        if self.size == 1:
            return array
        total = np.empty(np.shape(array))
        self._communicator.Allreduce(np.ascontiguousarray(array, dtype=float), total)
        return total

    def agree(self, value: Item) -> Item:
        """The first rank's value, so that rounding cannot send the ranks different ways."""
        return value if self.size == 1 else self._communicator.bcast(value)


ALONE = Ranks()
