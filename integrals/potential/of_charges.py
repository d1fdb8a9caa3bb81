"""The products a·b of a basis in the field of very many point or Gaussian charges."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from integrals.arrays import Floats
from integrals.compiled.jit import inlined, kernel
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    aligned_empty,
    as_lanes,
    local_lanes,
    splat,
    total,
)
from integrals.compiled.special import MAX_BOYS_ORDER
from integrals.machinery.threads import parallel_map, share
from integrals.potential.among_charges import Charges, radial_factors
from integrals.potential.hermite import COUNT, NUMBER, POWERS, count_below, recur
from integrals.potential.products import Batches, Expansion, Products

_SCALE = 2 / math.sqrt(math.pi)
_ORDERS = MAX_BOYS_ORDER + 1
_CHARGES_PER_PASS = 512  # their sums then stay in the cache
_NOTHING = np.empty(0)

_RAISED = NUMBER[tuple((POWERS[:, None] + np.eye(3, dtype=int)).T)].T.copy()


class ChargeCoulomb:
    """The integrals ∫ a b v_j, where v_j is the potential of the unit charge j."""

    def __init__(self, products: Products, charges: Charges) -> None:
        self._products, self._table = products, charges.table

    def matrix(self, strengths: Floats) -> Floats:
        """Σ_j q_j ∫ a b v_j"""
        expansion = Expansion(self._products)
        return expansion.matrix(self._pass(expansion, 0, strengths, _NOTHING)[0])

    def slope_matrices(self, strengths: Floats) -> Floats:
        """Its three derivatives by the centre of a."""
        expansion = Expansion(self._products, 1)
        return expansion.slope_matrices(self._pass(expansion, 1, strengths, _NOTHING)[0])

    def potential(self, density: Floats, deriv: int = 0) -> Floats:
        """Σ_ab D_ab ∫ a b v_j for a symmetric D, or with `deriv` its (n, 3) derivative by j."""
        expansion = Expansion(self._products, deriv)
        densities = expansion.densities(self._products.cartesian(density))
        felt = self._products.ranks.sum(self._pass(expansion, deriv, _NOTHING, densities)[1])
        return felt if deriv else felt[:, 0]

    def gradients(self, strengths: Floats, density: Floats) -> tuple[Floats, Floats]:
        """The gradient of Σ D · `matrix`, by the atoms and by the charges."""
        expansion, cartesian = Expansion(self._products, 1), self._products.cartesian(density)
        densities, summed = expansion.densities(cartesian), self._products.ranks.sum
        potentials, felt = self._pass(expansion, 1, strengths, densities)
        by_atom = expansion.gradient(potentials, cartesian, densities)
        return summed(by_atom), summed(felt) * strengths[:, None]

    def _pass(
        self, expansion: Expansion, deriv: int, strengths: Floats, densities: Floats
    ) -> tuple[Floats, Floats]:
        """What the Hermite Gaussians feel of `strengths`, and the charges of `densities`."""
        potentials, table = expansion.zeros(), self._table
        scaled, felt = _SCALE * strengths, np.zeros((len(table), 1 + 2 * deriv))
        if not len(densities):
            arrays = table, scaled, densities, potentials, _NOTHING, _NOTHING
            parallel_map(lambda portion: _interact(portion, deriv, *arrays), expansion.portions())
            return potentials, felt

        def visit(portions: Iterator[Batches]) -> Floats:
            sums, work = np.zeros_like(felt), aligned_empty(3 * _CHARGES_PER_PASS * WIDTH)
            for batches in portions:
                for start in range(0, len(table), _CHARGES_PER_PASS):
                    in_pass = slice(start, start + _CHARGES_PER_PASS)
                    arrays = table[in_pass], scaled[in_pass], densities, potentials, work
                    _interact(batches, deriv, *arrays, sums[in_pass].reshape(-1))
            return sums

        return potentials, sum(share(visit, expansion.portions()), felt)


@kernel
def _interact(
    batches: Batches,
    deriv: int,
    charges: Floats,
    strengths: Floats,
    densities: Floats,
    potentials: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    felt = as_lanes(work)
    for n in range(len(sums)):
        felt[n] = splat(0.0)
    f, r, values = local_lanes(_ORDERS), local_lanes(3), local_lanes(COUNT)
    for batch in range(len(batches.degrees)):
        top, place = batches.degrees[batch] + deriv, as_lanes(batches.places[batch])
        out = advance(as_lanes(potentials), batches.first[batch])
        given = advance(as_lanes(densities), batches.first[batch])
        width, count = 1.0 / place[3], count_below(top + 1)
        for j in range(len(charges)):
            x, y, z = place[0] - charges[j, 0], place[1] - charges[j, 1], place[2] - charges[j, 2]
            radial_factors(width + charges[j, 3], x * x + y * y + z * z, top, f)
            r[0], r[1], r[2] = x, y, z
            recur(top, r, f, values)
            if len(strengths):
                for h in range(count):
                    out[h] += strengths[j] * values[h]
            if len(densities) and deriv:
                for axis in range(3):
                    felt[3 * j + axis] -= _raised(given, values, count_below(top), axis)
            elif len(densities):
                value = felt[j]
                for h in range(count):
                    value += given[h] * values[h]
                felt[j] = value
    for n in range(len(sums)):
        sums[n] += _SCALE * total(felt[n])


@inlined
def _raised(density: LanePointer, values: LanePointer, count: int, axis: int) -> Lanes:
    result = splat(0.0)
    for h in range(count):
        result += density[h] * values[_RAISED[h, axis]]
    return result
