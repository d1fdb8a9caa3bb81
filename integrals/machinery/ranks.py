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
        self.rank, self.size = 0, 1
        if communicator is not None:
            from mpi4py.util import pkl5  # the plain class cannot send objects above 2 GB

            self._communicator = pkl5.Intracomm(communicator)
            self.rank, self.size = communicator.Get_rank(), communicator.Get_size()

    def own(
        self, items: Sequence[Item], costs: Sequence[float] | Floats | None = None
    ) -> list[Item]:
        """This rank's share of the items, in order."""
        if costs is None:
            return list(items[self.rank :: self.size])
        dealt = zip(items, self.owners(costs), strict=True)
        return [item for item, owner in dealt if owner == self.rank]

    def owners(self, costs: Sequence[float] | Floats) -> list[int]:
        """A rank for each cost. The costliest goes to the rank with the least to do."""
        loads, owners = [(0.0, rank) for rank in range(self.size)], [0] * len(costs)
        for i in np.argsort(np.negative(costs), kind="stable"):
            load, owners[i] = loads[0]
            heapq.heapreplace(loads, (load + costs[i], owners[i]))
        return owners

    def sum(self, array: Floats) -> Floats:
        """The sum of all ranks' arrays, on every rank."""
        if self.size == 1:
            return array
        total = np.empty(np.shape(array))
        self._communicator.Allreduce(np.ascontiguousarray(array, dtype=float), total)
        return total

    def transform(self, matrix: Floats, vectors: Floats) -> Floats:
        """vectorsᵀ · matrix · vectors, of which each rank computes some rows."""
        if self.size == 1:
            return vectors.T @ matrix @ vectors
        count = vectors.shape[1]
        own = slice(self.rank * count // self.size, (self.rank + 1) * count // self.size)
        rows = np.zeros((*matrix.shape[:-2], count, count))
        rows[..., own, :] = vectors[:, own].T @ matrix @ vectors
        return self.sum(rows)

    def swap(self, outgoing: dict[int, Item]) -> list[Item]:
        """Send each item to the rank that is its key, and return those sent here."""
        parcels = [outgoing.get(rank) for rank in range(self.size)]
        arrived = parcels if self.size == 1 else self._communicator.alltoall(parcels)
        return [item for item in arrived if item is not None]

    def on_this_machine(self, value: Item) -> list[Item]:
        """The values of the ranks that share this one's memory, its own included."""
        if self.size == 1:
            return [value]
        from mpi4py import MPI

        machine = self._communicator.Split_type(MPI.COMM_TYPE_SHARED)
        try:
            return machine.allgather(value)
        finally:
            machine.Free()

    def agree(self, value: Item) -> Item:
        """The first rank's value, so that rounding cannot send the ranks different ways."""
        return value if self.size == 1 else self._communicator.bcast(value)


ALONE = Ranks()
