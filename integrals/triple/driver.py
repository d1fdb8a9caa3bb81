"""From three sets of functions to tasks for the kernel."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.lanes import WIDTH, padded
from integrals.compiled.scratch import scratch
from integrals.machinery.threads import parallel_map
from integrals.triple.kernel import overlaps
from integrals.triple.plans import Kind, TriplePlan, plan_triple

_NUMBERS_PER_TASK = 400_000


class Factor(NamedTuple):
    """One of the three: the functions of some atoms."""

    members: dict[Kind, Indices]
    centres: Floats
    offsets: Indices

    @staticmethod
    def of(basis: Basis) -> Factor:
        """Those of a basis."""
        kinds = [(i, kind) for i, kind in enumerate(basis.kinds) if kind.size]
        members: dict[Kind, Indices] = {
            k: np.flatnonzero(basis.kind_of_atom == i) for i, k in kinds
        }
        return Factor(members, basis.centres.copy(), basis.offsets)

    @staticmethod
    def powers(order: int, origin: Floats) -> Factor:
        """All ordered products of `order` coordinates, measured from `origin`. It stands first."""
        return Factor({order: np.arange(1)}, np.array([origin]), np.array([0, 3**order]))


def triple_overlap(
    factors: tuple[Factor, Factor, Factor], moving: int | None, symmetric: bool
) -> Floats:
    """The integrals, or their three derivatives by the centre of the factor `moving`.

    `symmetric` says that the last two factors are the same, and that neither is `moving`.
    """
    _, centres, offsets = zip(*factors, strict=True)
    out = np.empty((1 if moving is None else 3, *(own[-1] for own in offsets)))

    def fill(task: tuple[TriplePlan, Indices]) -> None:
        plan, atoms = task
        work, places = scratch("triples", WIDTH * plan.room), np.empty((2, WIDTH), dtype=np.int64)
        for axis, own in enumerate(out):
            how = -1 if moving is None else moving, axis, symmetric
            overlaps(plan, centres, offsets, atoms, *how, work, places, own.reshape(-1))

    parallel_map(fill, list(_tasks(factors, symmetric)))
    return out


def _tasks(factors: Sequence[Factor], symmetric: bool) -> Iterator[tuple[TriplePlan, Indices]]:
    for choice in itertools.product(*(enumerate(own.members.items()) for own in factors)):
        numbers, kinds, members = zip(*((i, *own) for i, own in choice), strict=True)
        if symmetric and numbers[1] < numbers[2]:
            continue
        plan, picks = plan_triple(*kinds), np.indices(tuple(map(len, members))).reshape(3, -1)
        if symmetric and numbers[1] == numbers[2]:
            picks = picks[:, picks[1] >= picks[2]]
        atoms = np.array([own[chosen] for own, chosen in zip(members, picks, strict=True)])
        size = math.prod(int(own.first_function[-1]) for own in plan.shells)
        step = padded(_NUMBERS_PER_TASK // size + 1)
        for start in range(0, atoms.shape[1], step):
            yield plan, atoms[:, start : start + step].copy()
