"""From two bases to whole matrices and forces: screening, threads and the output."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.shells import AtomBasis
from integrals.shg.operators import Operator
from integrals.shg.pairs import PairGroup, Sites, deal_out, pair_groups
from integrals.shg.three_index import TriplePlan, plan_triple
from integrals.shg.two_centre import PairPlan, Use, plan_pair

Plan: TypeAlias = PairPlan | TriplePlan

SCREENING = 50.0
"""Primitives are skipped once their Gaussian factor is exp(-SCREENING) of the largest in the call.

The bound rises with l and n, because powers of the distance multiply that factor.
"""

_NOTHING = np.empty(0)


class Blocks:
    """The screened atom-pair blocks of one kind of integral between two bases."""

    def __init__(
        self,
        sites: Sites,
        groups: Sequence[PairGroup],
        plan_for: Callable[[AtomBasis, AtomBasis], Plan],
    ) -> None:
        self._sites = sites
        planned = [(plan_for(g.kind_a, g.kind_b), g) for g in groups if len(g.r2)]
        exponents = [plan.contraction.slowest_decay * group.r2 for plan, group in planned]
        degrees = [p.contraction.orders + 2 * p.contraction.left.tops.shape[1] for p, _ in planned]
        nearest = min((x.min() for x in exponents), default=0.0)
        self._cutoff = float(nearest + SCREENING + 2 * max(degrees, default=0))
        self._jobs = [
            (
                plan,
                group.atoms if x.max() < self._cutoff else group.atoms[x < self._cutoff],
                plan.cost,
            )
            for (plan, group), x in zip(planned, exponents, strict=True)
        ]

    def store(self, use: Use, shape: tuple[int, ...]) -> Floats:
        """A new array with all blocks in place."""
        n_a, n_b = len(self._sites.centres_a), len(self._sites.centres_b)
        every_pair = n_a * (n_a + 1) // 2 if use == Use.STORE_SYMMETRIC else n_a * n_b
        complete = sum(len(pairs) for _, pairs, _ in self._jobs) == every_pair
        out = np.empty(shape) if complete else np.zeros(shape)  # zeroing runs on one thread
        deal_out(partial(self._run, use, _NOTHING, out.reshape(-1)), self._jobs)
        return out

    def accumulate(self, use: Use, given: Floats, size: int) -> Floats:
        """The sum of what all blocks make of `given`."""
        flat = np.require(given, float, ["C", "W"]).reshape(-1)
        parts = deal_out(lambda tasks: self._run(use, flat, np.zeros(size), tasks), self._jobs)
        return np.sum(parts, axis=0)

    def gradients(self, use: Use, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient of the weighted sum of all integrals, by the atoms of a and those of b."""
        n_a, n_b = len(self._sites.centres_a), len(self._sites.centres_b)
        both = self.accumulate(use, weights, 3 * (n_a + n_b)).reshape(-1, 3)
        return both[:n_a], both[n_a:]

    def _run(
        self, use: Use, given: Floats, out: Floats, tasks: Iterator[tuple[Plan, Indices]]
    ) -> Floats:
        for plan, pairs in tasks:
            plan.run(use, self._sites, pairs, self._cutoff, given, out)
        return out


def two_centre_blocks(
    operator: Operator, a: Basis, b: Basis, deriv: bool, groups: Sequence[PairGroup]
) -> Blocks:
    """The blocks of `operator` for the pairs in `groups`."""
    return Blocks(
        Sites.of(a, b), groups, lambda left, right: plan_pair(operator, left, right, deriv)
    )


def two_centre_matrices(operator: Operator, a: Basis, b: Basis, deriv: bool) -> Floats:
    """The matrix of `operator`, followed by its three gradient matrices if `deriv`."""
    symmetric = operator.symmetric and a is b
    blocks = two_centre_blocks(operator, a, b, deriv, pair_groups(a, b, unordered=symmetric))
    use = Use.STORE_SYMMETRIC if symmetric else Use.STORE
    return blocks.store(use, (1 + 3 * deriv, a.size, b.size))


def two_centre_gradients(
    operator: Operator, a: Basis, b: Basis, weights: Floats
) -> tuple[Floats, Floats]:
    """The gradient of Σ weights · (a|O|b), by the atoms of a and those of b."""
    blocks = two_centre_blocks(operator, a, b, True, pair_groups(a, b))
    return blocks.gradients(Use.WEIGH, weights)


def three_index_blocks(a: Basis, b: Basis, aux: Basis, deriv: bool) -> Blocks:
    """The blocks of (abã), where a and aux each hold one atom."""
    groups = pair_groups(a, b) if aux.size else []
    return Blocks(
        Sites.of(a, b), groups, lambda left, right: plan_triple(left, right, aux.kinds[0], deriv)
    )
