"""Sharing work among processes. This is all that the numerical code knows of MPI."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.dense import product

Item = TypeVar("Item")

_BAND = 512  # rows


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

    def map(self, function: Callable[[list[Item]], list[Any]], items: Sequence[Item]) -> list[Any]:
        """An outcome for each item, in order, on every rank. `function` is given its share."""
        own = function(self.own(items))
        shares = [own] if self.size == 1 else self._communicator.allgather(own)
        return [shares[n % self.size][n // self.size] for n in range(len(items))]

    def transform(self, matrix: Floats, vectors: Floats) -> Floats:
        """vectorsᵀ · matrix · vectors for symmetric matrices, in bands of the lower triangle."""
        count = vectors.shape[1]
        bands = 2 * self.size * -(-count // (2 * self.size * _BAND))
        ends = np.linspace(0, count, bands + 1).astype(int).tolist()
        rows = [slice(*pair) for pair in itertools.pairwise(ends)]
        result = np.zeros((*matrix.shape[:-2], count, count))
        for band_rows in self.own(rows, [count + band.stop for band in rows]):
            band = product(product(vectors[:, band_rows].T, matrix), vectors[:, : band_rows.stop])
            result[..., band_rows, : band_rows.stop] = band
            result[..., : band_rows.start, band_rows] = band[..., : band_rows.start].mT
        return self.sum(result)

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

    def from_first(self, make: Callable[[], Item]) -> Item:
        """What `make` gives on the first rank, on every rank. All raise its `ValueError`."""
        outcome: Any = None
        try:
            outcome = make() if self.rank == 0 else None
        except ValueError as error:
            outcome = error
        if isinstance(outcome := self.agree(outcome), ValueError):
            raise outcome
        return outcome


ALONE = Ranks()
