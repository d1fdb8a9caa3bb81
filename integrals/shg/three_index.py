"""The kernel for (abã), the overlap of three functions of which a and ã share their atom.

The product aã is expanded in channels r^2p C_LM by Gaunt coefficients. Each channel overlaps with
b as in the two-centre case.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import WIDTH, LanePointer, advance, as_lanes, local_lanes, splat
from integrals.compiled.scratch import scratch
from integrals.harmonics import HARMONIC_COUNT, gaunt
from integrals.shells import AtomBasis, PackedShells
from integrals.shg.angular import (
    AngularTables,
    SparseRows,
    angular_factors,
    angular_tables,
    four_sums,
    gradient_factors,
    slot_sums,
)
from integrals.shg.monopoles import Form
from integrals.shg.operators import radial_moment
from integrals.shg.pairs import Sites, add_gradient, dot, gather, scatter, separation
from integrals.shg.scalars import Channels, Contraction, contract, plan_contraction, terms_of
from integrals.shg.two_centre import Use

_FOUR_PRODUCTS = 4 * HARMONIC_COUNT


class SameCentreProducts(NamedTuple):
    """The products of an atom's shells with its auxiliary shells."""

    orbital: PackedShells
    auxiliary: PackedShells
    first_channel: Indices  # [shell, auxiliary shell]; L ascends from there in steps of 2
    gaunt: SparseRows  # (m, m̃) from all (L, M)
    first_gaunt: Indices  # [l, l̃]


class TriplePlan(NamedTuple):
    """The plan for (abã) with one kind of atom b."""

    contraction: Contraction
    angular: AngularTables
    products: SameCentreProducts
    cost: int  # rough floating-point operations for one pair
    room: int

    def run(
        self, use: Use, sites: Sites, pairs: Indices, cutoff: float, given: Floats, out: Floats
    ) -> None:
        """Compute the blocks of `pairs` on this thread. `use` is STORE or WEIGH."""
        work, places = scratch("integrals", WIDTH * self.room), np.empty(WIDTH, dtype=np.int64)
        _three_index(self, use == Use.WEIGH, sites, pairs, cutoff, given, out, work, places)


@lru_cache(maxsize=512)
def plan_triple(a: AtomBasis, b: AtomBasis, aux: AtomBasis, deriv: bool) -> TriplePlan:
    """The plan for these three kinds."""
    channels, products = _expand_products(a, aux)
    contraction = plan_contraction(radial_moment(0), channels, b.packed, deriv, symmetric=False)
    angular = angular_tables(a.max_l + aux.max_l, b.max_l, deriv)
    cost = contraction.cost + 12 * a.size * b.size * aux.size * (1 + 3 * deriv)
    room = contraction.room + 2 * angular.room + (2 * a.max_l + 2) * (aux.size + WIDTH)
    return TriplePlan(contraction, angular, products, cost, room)


@lru_cache(maxsize=128)
def _expand_products(a: AtomBasis, aux: AtomBasis) -> tuple[Channels, SameCentreProducts]:
    counts = np.minimum.outer(a.packed.l, aux.packed.l) + 1
    first_channel = np.cumsum(counts).reshape(counts.shape) - counts
    steps = np.arange(counts.max())
    shell, aux_shell, step = np.nonzero(counts[..., None] > steps)
    l = abs(a.packed.l[shell] - aux.packed.l[aux_shell]) + 2 * step
    power = counts[shell, aux_shell] - 1 - step

    shell, alpha, weight = terms_of(a.packed)
    aux_shell, aux_alpha, aux_weight = terms_of(aux.packed)
    i, j, step = np.nonzero(counts[np.ix_(shell, aux_shell)][..., None] > steps)
    channel = first_channel[shell[i], aux_shell[j]] + step
    channels = Channels.of(l, power, channel, alpha[i] + aux_alpha[j], weight[i] * aux_weight[j])
    return channels, SameCentreProducts(
        a.packed, aux.packed, first_channel, *_gaunt_rows(a.max_l, aux.max_l)
    )


@cache
def _gaunt_rows(top: int, top_aux: int) -> tuple[SparseRows, Indices]:
    first = np.zeros((top + 1, top_aux + 1), dtype=np.int64)
    matrix = np.zeros(((top + 1) ** 2 * (top_aux + 1) ** 2, (2 * top + 1) * (2 * top_aux + 1)))
    row = 0
    for l, l_aux in np.ndindex(first.shape):
        parts = [gaunt(l, l_aux, total) for total in range(abs(l - l_aux), l + l_aux + 1, 2)]
        block = np.concatenate(parts, axis=2).reshape((2 * l + 1) * (2 * l_aux + 1), -1)
        matrix[row : row + len(block), : block.shape[1]] = block
        first[l, l_aux], row = row, row + len(block)
    return SparseRows.from_dense(matrix), first


@kernel
def _three_index(
    plan: TriplePlan,
    weigh: bool,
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
    orbital, right = plan.products.orbital, plan.contraction.right
    n_aux, n_b = plan.products.auxiliary.first_function[-1], sites.offsets_b[-1]
    for i in range(plan.angular.size):
        q[i] = splat(0.0)
    for start in range(0, len(pairs), WIDTH):
        batch = pairs[start : start + WIDTH]
        r = separation(sites, batch, 0), separation(sites, batch, 1), separation(sites, batch, 2)
        angular_factors(plan.angular, r[0], r[1], r[2], q)
        r2 = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
        contract(plan.contraction, Form.MOMENT.value, r2, cutoff, scalars)
        for i in range(WIDTH):
            places[i] = sites.offsets_b[batch[min(i, len(batch) - 1), 1]] * n_aux
        # Axis -1 stands for the values.
        for axis in range(0 if weigh else -1, 3 * plan.contraction.deriv):
            if axis >= 0:
                gradient_factors(plan.angular, axis, r[axis], q, q_gradient)
            factors, weighted = q if axis < 0 else q_gradient, splat(0.0)
            for a in range(len(orbital.l)):
                weights = advance(tile, (2 * orbital.l[a] + 1) * n_aux)
                for b in range(len(right.l)):
                    for mb in range(2 * right.l[b] + 1):
                        _assemble(plan, a, b, mb, int(axis >= 0), scalars, factors, tile)
                        for ma in range(2 * orbital.l[a] + 1):
                            row, line = orbital.first_function[a] + ma, advance(tile, ma * n_aux)
                            shift = (row * n_b + right.first_function[b] + mb) * n_aux
                            if weigh:
                                gather(given, places[: len(batch)], shift, n_aux, weights)
                                weighted += dot(line, weights, n_aux)
                            else:
                                shift += (axis + 1) * orbital.first_function[-1] * n_b * n_aux
                                scatter(line, 1, n_aux, 1.0, out, places, shift)
            if weigh:
                add_gradient(out, len(sites.centres_a), batch, axis, weighted)


@subroutine
def _assemble(
    plan: TriplePlan,
    a: int,
    b: int,
    mb: int,
    extra: int,
    scalars: LanePointer,
    factors: LanePointer,
    tile: LanePointer,
) -> None:
    """tile[ma, ã] for shell a and one function of shell b. `extra` is 1 for a gradient."""
    products, aux = plan.products, plan.products.auxiliary
    la, n_aux = products.orbital.l[a], aux.first_function[-1]
    overlaps, gaunt, shell = local_lanes(_FOUR_PRODUCTS), products.gaunt, 0
    while shell < len(aux.l):
        l_aux, target = aux.l[shell], advance(tile, aux.first_function[shell])
        alike, width = 1, 2 * l_aux + 1
        while alike < 4 and shell + alike < len(aux.l) and aux.l[shell + alike] == l_aux:
            alike += 1
        # The product with an s function is a single channel as it stands.
        channel, out = products.first_channel[a, shell], overlaps if la else target
        for i in range(channel, channel + alike * (min(la, l_aux) + 1)):
            out = advance(out, _channel_overlaps(plan, i, b, mb, extra, scalars, factors, out))
        row, steps = products.first_gaunt[la, l_aux], (_harmonics(la, l_aux), width)
        for ma in range(2 * la + 1 if la else 0):
            for m in range(width):
                terms = gaunt.first[np.uint64(row)], gaunt.first[np.uint64(row + 1)]
                out = advance(target, ma * n_aux + m)
                four_sums(gaunt.weight, gaunt.column, terms, overlaps, alike, steps, out)
                row += 1
        shell += alike


@inlined
def _harmonics(l: int, l_aux: int) -> int:
    """The number of (L, M) in the product of two shells."""
    return (min(l, l_aux) + 1) * (2 * max(l, l_aux) + 1)


@inlined
def _channel_overlaps(
    plan: TriplePlan,
    channel: int,
    b: int,
    mb: int,
    extra: int,
    scalars: LanePointer,
    factors: LanePointer,
    out: LanePointer,
) -> int:
    """The overlaps of a channel's 2L + 1 functions with one function of b, and their number."""
    c = plan.contraction
    l, lb = c.left.l[channel], c.right.l[b]
    of_shells, slots = advance(scalars, c.row[channel] + c.column[l, b]), min(l, lb) + 1 + extra
    factor = advance(factors, plan.angular.start[l * l, lb * lb + mb])
    step = plan.angular.start[l * l + 1, 0] - plan.angular.start[l * l, 0] if l > 0 else 0
    slot_sums(of_shells, factor, slots, step, 2 * l + 1, out)
    return 2 * l + 1
