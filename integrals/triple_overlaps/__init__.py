"""The overlap of three functions on any centres, by Obara and Saika's recursion along each axis.

A multipole is the case in which the first of them is a power with the exponent zero.
"""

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
from integrals.triple_overlaps.kernel import overlaps
from integrals.triple_overlaps.plans import Kind, Plan, plan_for

__all__ = ["Factor", "triple_overlap"]

_NUMBERS_PER_TASK = 400_000


class Factor(NamedTuple):
    """One of the three: the functions of some atoms."""

    members: dict[Kind, Indices]
    centres: Floats
    offsets: Indices

    @staticmethod
    def of(basis: Basis) -> Factor:
        """Those of a basis."""
        listed = zip(basis.kinds, basis.members, strict=True)
        members: dict[Kind, Indices] = {kind: atoms for kind, atoms in listed if kind.size}
        return Factor(members, basis.centres.copy(), basis.offsets)

    @staticmethod
    def powers(order: int, origin: Floats) -> Factor:
        """All ordered products of `order` coordinates, measured from `origin`. It stands first."""
        return Factor({order: np.arange(1)}, np.array([origin]), np.array([0, 3**order]))


def triple_overlap(factors: tuple[Factor, Factor, Factor], moving: int = -1) -> Floats:
    """The integrals, or their three derivatives by the centre of the factor `moving`."""
    twins = [i for i in (0, 1) if factors[i] is factors[i + 1] and moving < 0]
    twin = min(twins, default=-1)
    a, b, c = factors
    centres, offsets = (a.centres, b.centres, c.centres), (a.offsets, b.offsets, c.offsets)
    out = np.empty((1 if moving < 0 else 3, *(starts[-1] for starts in offsets)))

    def fill(task: tuple[Plan, Indices]) -> None:
        plan, atoms = task
        work, places = scratch("triples", WIDTH * plan.room), np.empty((2, WIDTH), dtype=np.int64)
        for axis, component in enumerate(out.reshape(len(out), -1)):
            overlaps(plan, centres, offsets, atoms, moving, axis, twin, work, places, component)

    parallel_map(fill, sorted(_tasks(factors, twin), key=lambda task: tuple(task[1][:, 0])))
    return out


def _tasks(factors: Sequence[Factor], twin: int) -> Iterator[tuple[Plan, Indices]]:
    for choice in itertools.product(*(factor.members.items() for factor in factors)):
        kinds, members = zip(*choice, strict=True)
        plan, atoms = plan_for(*kinds), np.empty((3, *map(len, members)), dtype=np.int64)
        atoms[0], atoms[1], atoms[2] = members[0][:, None, None], members[1][:, None], members[2]
        atoms = atoms.reshape(3, -1) if twin < 0 else atoms[:, atoms[twin] >= atoms[twin + 1]]
        size = math.prod(int(side.first_function[-1]) for side in plan.shells)
        step = padded(_NUMBERS_PER_TASK // size + 1)
        for start in range(0, atoms.shape[1], step):
            yield plan, atoms[:, start : start + step].copy()
