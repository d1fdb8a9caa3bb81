"""Where the time of a two-centre integral goes, and how much arithmetic each step holds.

The SHG steps are interleaved in one kernel. Each is timed as the difference between two runs of
that kernel, on plans from which one step after another has been emptied.
"""

from functools import partial

import numpy as np

from benchmarks import obara_saika
from benchmarks.engine.cases import Case
from benchmarks.engine.timing import best_times, public_call
from benchmarks.obara_saika import driver, local
from benchmarks.obara_saika.fundamentals import Potential
from benchmarks.obara_saika.interactions import Interaction
from integrals.shg import operators
from integrals.shg.pairs import Sites, pair_groups
from integrals.shg.two_centre import PairPlan, Use, plan_pair

SHG_STEPS = ("Q̃", "primitive scalars", "contraction", "assembly and store")
OS_STEPS = ("recursion", "contraction and store")

_SHG_OPERATORS = {"overlap": operators.OVERLAP, "coulomb": operators.COULOMB}
_OS_OPERATORS = {"overlap": local.radial_power(0), "coulomb": Interaction(Potential.COULOMB)}


def shg_plan(case: Case, deriv: bool) -> PairPlan:
    """The engine's plan for an overlap or Coulomb case."""
    a, b = case.bases
    return plan_pair(_SHG_OPERATORS[case.name], a.kinds[0], b.kinds[0], deriv)


def shg_seconds(case: Case, deriv: bool, budget: float) -> list[float]:
    """The time of each of `SHG_STEPS`, into an output array that is already in memory."""
    a, b = case.bases
    whole = shg_plan(case, deriv)
    no_assembly = whole._replace(shell=whole.shell[:0])
    c = whole.contraction
    left = c.left._replace(first_use=np.zeros_like(c.left.first_use))
    right = c.right._replace(l=c.right.l[:0])
    no_contraction = no_assembly._replace(contraction=c._replace(left=left, right=right))
    sites, pairs = Sites.of(a, b), pair_groups(a, b)[0].atoms
    out = np.ones((1 + 3 * deriv) * a.size * b.size)
    stages = [(no_contraction, -1.0), (no_contraction, np.inf), (no_assembly, np.inf)]
    runs = [
        partial(plan.run, Use.STORE, sites, pairs, cutoff, out[:0], out)
        for plan, cutoff in [*stages, (whole, np.inf)]
    ]
    return np.diff(np.maximum.accumulate(best_times(runs, budget)), prepend=0).tolist()


def os_seconds(case: Case, deriv: bool, budget: float) -> list[float]:
    """The time of each of `OS_STEPS`."""
    components = 1 + 3 * deriv
    batches = list(driver.batches(*case.bases, components))

    def recur() -> None:
        for part in batches:
            operator = _OS_OPERATORS[case.name]
            driver.primitive_integrals(operator, part.left.primitives, part, components)

    recursion, whole = best_times([recur, public_call(obara_saika, case, deriv)], budget)
    return [recursion, max(whole - recursion, 0)]


def contracted_scalars(plan: PairPlan) -> int:
    """The primitive scalars that are contracted for one atom pair."""
    c = plan.contraction
    orders = np.add.outer(c.left.tops[:, 0], c.right.top_l) + 1 + c.deriv
    return int((np.tril(orders) if c.symmetric else orders).sum())


def shg_operations(plan: PairPlan) -> list[int | None]:
    """Additions and multiplications per atom pair in each of `SHG_STEPS`, where they are counted.

    The primitive scalars are not: their cost is that of the exponential and the Boys function.
    """
    c, q = plan.contraction, plan.angular
    angular = 2 * (len(q.translation.weight) + len(q.left) + len(q.place))
    angular += c.deriv * 2 * (len(q.gradient.weight) + 3 * q.size)
    left = np.arange(len(c.left.exponents))[:, None]
    terms = (c.right.primitive <= left) | (not c.symmetric)
    over_right = 2 * (terms * (c.left.tops[:, :1] + 1 + c.deriv)).sum()
    over_left = 2 * c.column[c.left.l[c.left.use_channel], -1].sum()
    slots = np.minimum.outer(c.left.l, c.right.l) + 1
    elements = np.outer(2 * c.left.l + 1, 2 * c.right.l + 1)
    assembly = (elements * (2 * slots - 1 + 3 * c.deriv * (2 * slots + 1))).sum()
    return [angular, None, int(over_right + over_left), int(assembly)]
