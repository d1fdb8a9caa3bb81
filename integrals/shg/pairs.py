"""Atom pairs: listing them by kind, cutting the lists into tasks, and filling lanes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    lane,
    local_lanes,
    padded,
    splat,
    with_lane,
)
from integrals.compiled.transfers import load, store_four, transpose
from integrals.machinery.threads import share, thread_count
from integrals.shells import AtomBasis

Plan = TypeVar("Plan")
Outcome = TypeVar("Outcome")

# In rough operations, of which ten take a nanosecond.
_THREAD_OVERHEAD = 1_200_000  # what the calling thread does while it wakes another and hears back
_USUAL_TASK = 3_000_000
_TASKS_PER_THREAD = 24


class Sites(NamedTuple):
    """Where the atoms of two bases sit, in space and among the functions."""

    centres_a: Floats
    centres_b: Floats
    offsets_a: Indices
    offsets_b: Indices

    @staticmethod
    def of(a: Basis, b: Basis) -> Sites:
        """The sites of `a` and `b`."""
        return Sites(a.centres, b.centres, a.offsets, b.offsets)


class PairGroup(NamedTuple):
    """Atom pairs of the same two kinds, as (n, 2) indices, with their squared distances."""

    kind_a: AtomBasis
    kind_b: AtomBasis
    atoms: Indices
    r2: Floats

    def where(self, chosen: Indices) -> PairGroup:
        """The chosen pairs alone."""
        return self._replace(atoms=self.atoms[chosen], r2=self.r2[chosen])


def pair_groups(a: Basis, b: Basis, *, unordered: bool = False) -> list[PairGroup]:
    """All pairs of an atom of `a` and one of `b`. With `unordered`, not both (i, j) and (j, i)."""
    sites, groups = Sites.of(a, b), []
    for i, (kind_a, first) in enumerate(zip(a.kinds, a.members, strict=True)):
        for j, kind_b in enumerate(b.kinds[: i + 1] if unordered else b.kinds):
            if kind_a.size and kind_b.size:
                triangle, second = unordered and i == j, b.members[j]
                count = (len(first) + triangle) * len(second) // (1 + triangle)
                atoms, r2 = np.empty((count, 2), dtype=np.int64), np.empty(count)
                _list_pairs(sites, first, second, triangle, atoms, r2)
                groups.append(PairGroup(kind_a, kind_b, atoms, r2))
    return groups


@kernel
def _list_pairs(
    sites: Sites, first: Indices, second: Indices, triangle: bool, atoms: Indices, r2: Floats
) -> None:
    n = 0
    for i in range(len(first)):
        for j in range(i + 1 if triangle else len(second)):
            atoms[n, 0], atoms[n, 1], r2[n] = first[i], second[j], 0.0
            for axis in range(3):
                r2[n] += (sites.centres_a[first[i], axis] - sites.centres_b[second[j], axis]) ** 2
            n += 1


def deal_out(
    work: Callable[[Iterator[tuple[Plan, Indices]]], Outcome],
    jobs: Sequence[tuple[Plan, Indices, int]],
) -> list[Outcome]:
    """Share jobs of (plan, pairs, cost per pair) among the threads, in whole batches of lanes."""
    whole = sum(padded(len(pairs)) * cost for _, pairs, cost in jobs)
    if whole < 2 * _THREAD_OVERHEAD or (count := thread_count()) == 1:
        return [work((plan, pairs) for plan, pairs, _ in jobs)]
    rounds = min(whole // (count * _USUAL_TASK) + 1, _TASKS_PER_THREAD)
    portion = max(_THREAD_OVERHEAD, (whole + _THREAD_OVERHEAD) // (count * rounds))
    tasks = []
    for plan, pairs, cost in jobs:
        step = padded(portion // cost + 1)
        tasks += [(plan, pairs[start : start + step]) for start in range(0, len(pairs), step)]
    # Threads that work far apart do not wait for the same fresh page of the output.
    stride = -(-len(tasks) // count)
    return share(work, [task for start in range(stride) for task in tasks[start::stride]])


@inlined
def separation(sites: Sites, batch: Indices, axis: int) -> Lanes:
    """R_a - R_b along one axis. Spare lanes repeat the last pair."""
    result = splat(0.0)
    for i in range(WIDTH):
        pair = min(i, len(batch) - 1)
        a, b = batch[pair, 0], batch[pair, 1]
        result = with_lane(result, i, sites.centres_a[a, axis] - sites.centres_b[b, axis])
    return result


@subroutine
def scatter(
    source: LanePointer,
    step: int,
    count: int,
    sign: float,
    out: Floats,
    places: Indices,
    shift: int,
) -> None:
    """Write sign · lane i of `source[n · step]` to `out[places[i] + shift + n]`, for n < count.

    There are eight `places`: a spare lane repeats another. `out` is flat.
    """
    done = 0
    while count >= 4 and count - done > 1:
        n = min(done, count - 4)  # the last four may overlap those before
        four = advance(source, n * step)
        a, b, c, d = four[0], four[step], four[2 * step], four[3 * step]
        store_four(out, places, shift + n, sign * a, sign * b, sign * c, sign * d)
        done = n + 4
    for n in range(done, count):
        value = sign * source[n * step]
        for i in range(WIDTH):
            out[np.uint64(places[i] + shift + n)] = lane(value, i)


@subroutine
def gather(source: Floats, places: Indices, shift: int, count: int, out: LanePointer) -> None:
    """Read `source[places[i] + shift + n]` into lane i of `out[n]`. Spare lanes become zero.

    Up to seven entries beyond the last are overwritten.
    """
    rows = local_lanes(WIDTH)
    for i in range(len(places), WIDTH):
        rows[i] = splat(0.0)
    for n in range(0, count, WIDTH):
        for i in range(len(places)):
            rows[i] = load(source, places[i] + shift + n, count - n)
        transpose(rows, 1, advance(out, n))


@inlined
def dot(first: LanePointer, second: LanePointer, count: int) -> Lanes:
    """Σ_n first[n] · second[n]"""
    result = splat(0.0)
    for n in range(count):
        result += first[n] * second[n]
    return result


@inlined
def add_gradient(
    gradients: Floats, n_atoms_a: int, batch: Indices, axis: int, value: Lanes
) -> None:
    """Add a derivative by R_a - R_b to the rows of both atoms. The atoms of b follow those of a."""
    for i in range(len(batch)):
        gradients[3 * batch[i, 0] + axis] += lane(value, i)
        gradients[3 * (n_atoms_a + batch[i, 1]) + axis] -= lane(value, i)
