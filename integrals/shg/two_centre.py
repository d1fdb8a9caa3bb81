"""The kernel for (a|O|b): it builds the blocks of eight atom pairs, eight rows at a time."""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    as_lanes,
    lane,
    splat,
)
from integrals.compiled.scratch import scratch
from integrals.shells import AtomBasis
from integrals.shg.angular import (
    AngularTables,
    angular_factors,
    angular_tables,
    gradient_factors,
    slot_sums,
)
from integrals.shg.operators import Operator
from integrals.shg.pairs import Sites, add_gradient, dot, gather, scatter, separation
from integrals.shg.scalars import Contraction, contract, plan_contraction, shell_channels


class Use(IntEnum):
    """What becomes of the blocks."""

    STORE = 0  # out = values, then three gradient matrices if planned
    STORE_SYMMETRIC = 1  # the same, and the block of (b, a) from that of (a, b)
    MULTIPLY = 2  # out += matrix · given, where each unordered pair stands for both blocks
    WEIGH = 3  # out += gradient of Σ given[a, b] · matrix[a, b], per atom of a and then of b
    WEIGH_OUTER = 4  # the same with the weights given[a] · given[b]


class PairPlan(NamedTuple):
    """The plan for one operator between two kinds of atom."""

    contraction: Contraction
    angular: AngularTables
    shell: Indices  # of each left function
    harmonic: Indices  # of each left function
    cost: int  # rough floating-point operations for one pair
    room: int

    def run(
        self, use: Use, sites: Sites, pairs: Indices, cutoff: float, given: Floats, out: Floats
    ) -> None:
        """Compute the blocks of `pairs` on this thread. `given` and `out` are flat."""
        work, places = scratch("integrals", WIDTH * self.room), np.empty((4, WIDTH), dtype=np.int64)
        _two_centre(self, int(use), sites, pairs, cutoff, given, out, work, places)


@lru_cache(maxsize=2048)
def plan_pair(operator: Operator, a: AtomBasis, b: AtomBasis, deriv: bool) -> PairPlan:
    """The plan for `operator` between atoms of the kinds a and b."""
    left = shell_channels(a, operator.power)
    contraction = plan_contraction(operator, left, b.packed, deriv, operator.symmetric and a is b)
    shell = np.repeat(np.arange(len(a.packed.l)), 2 * a.packed.l + 1)
    harmonic = a.function_l**2 + np.arange(a.size) - a.packed.first_function[shell]
    angular = angular_tables(a.max_l, b.max_l, deriv)
    cost = contraction.cost + 10 * a.size * b.size * (1 + 3 * deriv)
    room = contraction.room + 2 * angular.room + (WIDTH + 4) * (max(a.size, b.size) + WIDTH)
    return PairPlan(contraction, angular, shell, harmonic, cost, room)


@kernel
def _two_centre(
    plan: PairPlan,
    use: int,
    sites: Sites,
    pairs: Indices,
    cutoff: float,
    given: Floats,
    out: Floats,
    work: Floats,
    places: Indices,
) -> None:
    q = as_lanes(work)
    q_gradient = advance(q, plan.angular.room)
    scalars = advance(q_gradient, plan.angular.size)
    tile = advance(scalars, plan.contraction.room)
    for i in range(plan.angular.size):
        q[i] = splat(0.0)
    for start in range(0, len(pairs), WIDTH):
        batch = pairs[start : start + WIDTH]
        r = separation(sites, batch, 0), separation(sites, batch, 1), separation(sites, batch, 2)
        angular_factors(plan.angular, r[0], r[1], r[2], q)
        r2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
        contract(plan.contraction, plan.contraction.form, r2, cutoff, scalars)
        _locate(sites, batch, places)
        if use == Use.MULTIPLY.value:
            _multiply(plan, batch, places, scalars, q, tile, given, out)
            continue
        # Axis -1 stands for the values.
        for axis in range(-1 if use < Use.MULTIPLY.value else 0, 3 * plan.contraction.deriv):
            if axis >= 0:
                gradient_factors(plan.angular, axis, r[axis], q, q_gradient)
            if use < Use.MULTIPLY.value:
                factors = q if axis < 0 else q_gradient
                _store(plan, use, sites, places, axis, scalars, factors, tile, out)
            else:
                value = _weigh(
                    plan, use, sites, len(batch), places, scalars, q_gradient, tile, given
                )
                add_gradient(out, len(sites.centres_a), batch, axis, value)


@inlined
def _locate(sites: Sites, batch: Indices, places: Indices) -> None:
    """For each pair: its first row, its first column, its corner, and the transposed corner."""
    width = sites.offsets_b[-1]
    for i in range(WIDTH):
        pair = min(i, len(batch) - 1)
        row, column = sites.offsets_a[batch[pair, 0]], sites.offsets_b[batch[pair, 1]]
        places[0, i], places[1, i] = row, column
        places[2, i], places[3, i] = row * width + column, column * width + row


@inlined
def _assemble_row(
    plan: PairPlan,
    row: int,
    extra: int,
    scalars: LanePointer,
    factors: LanePointer,
    out: LanePointer,
) -> None:
    """The integrals of one left function. `extra` is 1 if the factors are those of a gradient."""
    c, shell = plan.contraction, plan.shell[row]
    of_shell, starts = advance(scalars, c.row[shell]), plan.angular.start[plan.harmonic[row]]
    _assemble(c.left.l[shell], c.right.l, starts, c.deriv, extra, of_shell, factors, out)


@subroutine
def _assemble(
    la: int,
    right_l: Indices,
    starts: Indices,
    deriv: int,
    extra: int,
    scalars: LanePointer,
    factors: LanePointer,
    out: LanePointer,
) -> None:
    """Takes no plan, of which each call would copy all fields."""
    for lb in right_l:
        slots, of_l = min(la, lb) + 1, advance(factors, starts[np.uint64(lb * lb)])
        slot_sums(scalars, of_l, slots + extra, slots + deriv, 2 * lb + 1, out)
        scalars, out = advance(scalars, slots + deriv), advance(out, 2 * lb + 1)


@inlined
def _store(
    plan: PairPlan,
    use: int,
    sites: Sites,
    places: Indices,
    axis: int,
    scalars: LanePointer,
    factors: LanePointer,
    tile: LanePointer,
    out: Floats,
) -> None:
    n_a = len(plan.shell)
    n_b = plan.contraction.right.first_function[-1]
    width = sites.offsets_b[-1]
    matrix, extra = (axis + 1) * sites.offsets_a[-1] * width, int(axis >= 0)
    for first in range(0, n_a, WIDTH):
        rows = min(WIDTH, n_a - first)
        for i in range(rows):
            line = advance(tile, i * n_b)
            _assemble_row(plan, first + i, extra, scalars, factors, line)
            scatter(line, 1, n_b, 1.0, out, places[2], matrix + (first + i) * width)
        if use == Use.STORE_SYMMETRIC.value:
            for j in range(n_b):  # the transposed gradient is by the other centre
                shift, sign = matrix + j * width + first, 1.0 - 2 * extra
                scatter(advance(tile, j), n_b, rows, sign, out, places[3], shift)


@inlined
def _weigh(
    plan: PairPlan,
    use: int,
    sites: Sites,
    count: int,
    places: Indices,
    scalars: LanePointer,
    factors: LanePointer,
    line: LanePointer,
    given: Floats,
) -> Lanes:
    n_a, n_b = len(plan.shell), plan.contraction.right.first_function[-1]
    weights = advance(line, n_b)
    left = advance(weights, n_b + WIDTH)
    if use == Use.WEIGH_OUTER.value:
        gather(given, places[1, :count], 0, n_b, weights)
        gather(given, places[0, :count], 0, n_a, left)
    result = splat(0.0)
    for row in range(n_a):
        _assemble_row(plan, row, 1, scalars, factors, line)
        if use == Use.WEIGH_OUTER.value:
            result += left[row] * dot(line, weights, n_b)
        else:
            gather(given, places[2, :count], row * sites.offsets_b[-1], n_b, weights)
            result += dot(line, weights, n_b)
    return result


@inlined
def _multiply(
    plan: PairPlan,
    batch: Indices,
    places: Indices,
    scalars: LanePointer,
    factors: LanePointer,
    line: LanePointer,
    vector: Floats,
    out: Floats,
) -> None:
    n_a, n_b, count = len(plan.shell), plan.contraction.right.first_function[-1], len(batch)
    product_b = advance(line, n_b)
    on_b = advance(product_b, n_b)
    on_a = advance(on_b, n_b + WIDTH)
    gather(vector, places[1, :count], 0, n_b, on_b)
    gather(vector, places[0, :count], 0, n_a, on_a)
    for j in range(n_b):
        product_b[j] = splat(0.0)
    for row in range(n_a):
        _assemble_row(plan, row, 0, scalars, factors, line)
        weight, product = on_a[row], splat(0.0)
        for j in range(n_b):
            product += line[j] * on_b[j]
            product_b[j] += line[j] * weight
        on_a[row] = product
    for i in range(count):
        for row in range(n_a):
            out[places[0, i] + row] += lane(on_a[row], i)
        if batch[i, 0] != batch[i, 1]:
            for j in range(n_b):
                out[places[1, i] + j] += lane(product_b[j], i)
