"""Contraction of the s-type integrals and their derivatives: the paper's O, T and P.

The left function is a *channel*, Σ weight · r^2p C_LM exp(-αr²). A shell is a channel with p = 0,
a shell times r^2n one with p = n, and the product of two shells on one atom is a few channels.

Since r^2p = (-∂/∂α)^p, a channel's scalar of order k is (-∂/∂α)^p of α^(k-L) times a function of
α + β. As k ≥ L, that power is never negative. The paper's sum over α^(-L-j) is the same quantity,
but cancels when α ≪ β.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, subroutine
from integrals.compiled.lanes import LanePointer, Lanes, advance, any_less, splat
from integrals.shells import AtomBasis, PackedShells
from integrals.shg.angular import four_sums
from integrals.shg.monopoles import monopole
from integrals.shg.operators import Operator


class Channels(NamedTuple):
    """The left functions, listed by exponent. Exponent i has uses `first_use[i]` onwards."""

    exponents: Floats
    tops: Indices  # [exponent, q]: the highest L among its channels with p ≥ q, or -1
    l: Indices
    power: Indices
    first_use: Indices
    use_channel: Indices
    use_weight: Floats

    @staticmethod
    def of(l: Indices, power: Indices, channel: Indices, alpha: Floats, weight: Floats) -> Channels:
        """The channels (l, power) whose primitives are the entries of (channel, alpha, weight)."""
        order = np.lexsort((power[channel], l[channel], alpha))
        channel, alpha = channel[order], alpha[order]
        exponents, first_use, primitive = np.unique(alpha, return_index=True, return_inverse=True)
        tops = np.full((len(exponents), power.max() + 1), -1)
        np.maximum.at(tops, (primitive, power[channel]), l[channel])
        tops = np.maximum.accumulate(tops[:, ::-1], axis=1)[:, ::-1].copy()
        weight = weight[order] / (2 * alpha) ** l[channel]
        return Channels(
            exponents, tops, l, power, np.append(first_use, len(alpha)), channel, weight
        )


def terms_of(shells: PackedShells) -> tuple[Indices, Floats, Floats]:
    """For each term of each shell: the shell, the exponent, and the weight of C_lm exp(-αr²)."""
    shell = np.repeat(np.arange(len(shells.l)), np.diff(shells.first_term))
    weight = shells.weight * np.sqrt((2 * shells.l[shell] + 1) / (4 * np.pi))
    return shell, shells.exponents[shells.primitive], weight


@lru_cache(maxsize=512)
def shell_channels(atom: AtomBasis, power: int) -> Channels:
    """An atom's shells, each times r^(2·power)."""
    l = atom.packed.l
    return Channels.of(l, np.full_like(l, power), *terms_of(atom.packed))


class Contraction(NamedTuple):
    """All that the scalars of two kinds of atom need, apart from the distance.

    The scalars of a channel and a right shell begin at `row[channel] + column[L, shell]`.
    """

    form: int
    constants: Floats  # [left exponent, right exponent, 4]
    left: Channels
    right: PackedShells
    right_weight: Floats
    right_place: Indices  # per term: where its primitive scalars begin
    last_term: Indices  # [n, shell]: where its terms of the first n exponents end
    deriv: int
    symmetric: bool  # both sides are alike, so half of the primitive pairs suffice
    row: Indices
    column: Indices
    slot_order: Indices  # [L, place in a row]: its k
    slot_place: Indices  # and where it stands among the sums over β
    orders: int  # the most derivatives of one monopole
    room: int  # the work space of `contract`, which begins with the scalars
    cost: int  # rough floating-point operations for one atom pair
    slowest_decay: float  # all integrals fall at least as exp(-this · R²)


def plan_contraction(
    operator: Operator, left: Channels, right: PackedShells, deriv: bool, symmetric: bool
) -> Contraction:
    """The plan for one operator between two kinds of atom."""
    constants = np.zeros((len(left.exponents), len(right.exponents), 4))
    values = operator.constants(left.exponents[:, None], right.exponents, operator.omega)
    constants[..., : len(values)] = np.stack(values, axis=-1)
    if symmetric:
        np.einsum("ii->i", constants[..., 0])[:] *= 0.5
    slots = np.minimum.outer(np.arange(left.l.max() + 1), right.l) + 1 + deriv
    column = np.zeros((len(slots), len(right.l) + 1), dtype=np.int64)
    np.cumsum(slots, axis=1, out=column[:, 1:])
    row = np.concatenate([[0], np.cumsum(column[left.l, -1])])
    orders = int(left.l.max() + right.l.max()) + 1 + deriv
    block = left.tops.shape[1] * orders
    slot_order, slot_place = np.zeros((2, len(slots), column[-1, -1]), dtype=np.int64)
    l, shell, slot = np.nonzero(slots[..., None] > np.arange(slots.max()))
    slot_order[l, column[l, shell] + slot] = k = np.maximum(l, right.l[shell]) + slot
    slot_place[l, column[l, shell] + slot] = shell * block + k
    shell, beta, weight = terms_of(right)
    counts = np.zeros((len(right.exponents) + 1, len(right.l)), dtype=np.int64)
    np.add.at(counts, (right.primitive + 1, shell), 1)
    return Contraction(
        form=int(operator.form),
        constants=constants,
        left=left,
        right=right,
        right_weight=weight / (2 * beta) ** right.l[shell],
        right_place=right.primitive * block,
        last_term=right.first_term[:-1] + counts.cumsum(axis=0),
        deriv=int(deriv),
        symmetric=symmetric,
        row=row,
        column=column,
        slot_order=slot_order,
        slot_place=slot_place,
        orders=orders,
        room=int(row[-1] + column[-1, -1]) + (len(right.exponents) + len(right.l)) * block,
        cost=constants[..., 0].size * (20 + 10 * block),
        slowest_decay=float(constants[0, 0, 1]),
    )


@subroutine
def contract(plan: Contraction, form: int, r2: Lanes, cutoff: float, scalars: LanePointer) -> None:
    """All scalars at the squared distances r2, without primitives below exp(-cutoff).

    `form` is the plan's. Where it is a constant, the other forms are not compiled.
    """
    left, right = plan.left, plan.right
    block = left.tops.shape[1] * plan.orders
    primitives = advance(scalars, plan.row[-1])
    half = advance(primitives, len(right.exponents) * block)
    line = advance(half, len(right.l) * block)
    for i in range(plan.row[-1]):
        scalars[i] = splat(0.0)
    for i in range(len(left.exponents)):
        count = 0  # the decay grows with β, so the primitives that matter come first
        for j in range(i + 1 if plan.symmetric else len(right.exponents)):
            if not any_less(plan.constants[i, j, 1] * r2, cutoff):
                break
            extra, out = right.top_l[j] + plan.deriv, advance(primitives, j * block)
            monopole(form, plan.constants[i, j], r2, left.tops[i], extra, plan.orders, out)
            count += 1
        if count == 0:
            break
        _contract_right(plan, i, count, primitives, half)
        _contract_left(plan, i, half, line, scalars)
    if plan.symmetric:
        _add_transpose(plan, scalars)


@inlined
def _contract_right(
    plan: Contraction, i: int, count: int, primitives: LanePointer, half: LanePointer
) -> None:
    """half[shell, q, k] = Σ_β weight · primitives[β, q, k], over the first `count` exponents."""
    right, tops = plan.right, plan.left.tops
    block = tops.shape[1] * plan.orders
    for shell in range(len(right.l)):
        lb, terms = right.l[shell], (right.first_term[shell], plan.last_term[count, shell])
        for q in range(tops.shape[1]):
            stop = q * plan.orders + tops[i, q] + lb + plan.deriv + 1
            for k in range(q * plan.orders + lb, stop if tops[i, q] >= 0 else 0, 4):
                from_order, out = advance(primitives, k), advance(half, shell * block + k)
                four_sums(
                    plan.right_weight, plan.right_place, terms, from_order, stop - k, (1, 1), out
                )


@inlined
def _contract_left(
    plan: Contraction, i: int, half: LanePointer, line: LanePointer, scalars: LanePointer
) -> None:
    """Add the share of left exponent i to each channel that uses it."""
    left = plan.left
    l, power = -1, -1
    for use in range(np.uint64(left.first_use[i]), np.uint64(left.first_use[i + 1])):
        channel = np.uint64(left.use_channel[use])
        if left.l[channel] != l or left.power[channel] != power:
            l, power = left.l[channel], left.power[channel]
            _primitive_line(plan, l, power, 1 / left.exponents[i], half, line)
        target, weight = advance(scalars, plan.row[channel]), left.use_weight[use]
        for s in range(plan.column[np.uint64(l), -1]):
            target[s] += weight * line[s]


@inlined
def _primitive_line(
    plan: Contraction, l: int, power: int, inverse: float, half: LanePointer, line: LanePointer
) -> None:
    """The scalars of one left primitive with every right shell, by Leibniz's rule for α^(k-L)."""
    slots, source = np.uint64(plan.column[l, -1]), advance(half, power * plan.orders)
    for s in range(slots):
        line[s] = source[plan.slot_place[np.uint64(l), s]]
    for s in range(slots if power else np.uint64(0)):
        at_slot, factor = advance(source, plan.slot_place[np.uint64(l), s]), 1.0
        excess, value = plan.slot_order[np.uint64(l), s] - l, line[s]
        for n in range(min(power, excess)):
            factor *= -inverse * ((power - n) * (excess - n) / (n + 1))
            value += factor * at_slot[-(n + 1) * plan.orders]
        line[s] = value


@inlined
def _add_transpose(plan: Contraction, scalars: LanePointer) -> None:
    """Complete the sums over β ≤ α by those of the swapped shells, which cover β ≥ α."""
    l = plan.right.l
    for a in range(len(l)):
        for b in range(a + 1):
            direct = advance(scalars, plan.row[a] + plan.column[l[a], b])
            swapped = advance(scalars, plan.row[b] + plan.column[l[b], a])
            for s in range(min(l[a], l[b]) + 1 + plan.deriv):
                direct[s] = swapped[s] = direct[s] + swapped[s]
