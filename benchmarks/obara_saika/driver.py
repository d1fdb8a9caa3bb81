"""The loops over exponent sets and batches of atom pairs, and the contraction by BLAS."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from benchmarks.obara_saika.interactions import Interaction
from benchmarks.obara_saika.local import LocalOperator, radial_power
from benchmarks.obara_saika.sets import ExponentSet, Primitives, exponent_sets, multiply
from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import kernel
from integrals.compiled.scratch import scratch
from integrals.machinery.threads import parallel_map

Operator: TypeAlias = LocalOperator | Interaction

_BATCH_SIZE = 1 << 16  # primitive integrals at a time: they are contracted while still in cache


class Batch(NamedTuple):
    """Some atom pairs with the same two exponent sets."""

    left: ExponentSet
    right: ExponentSet
    separations: Floats
    corners: Indices  # of their blocks, in the flattened (a, b) matrix


def batches(a: Basis, b: Basis, depth: int) -> Iterator[Batch]:
    """All pairs of sets, cut to fit the cache with `depth` numbers per pair of primitives."""
    for (i, kind_a), (j, kind_b) in product(enumerate(a.kinds), enumerate(b.kinds)):
        first, second = np.nonzero(np.outer(a.kind_of_atom == i, b.kind_of_atom == j))
        separations = a.centres[first] - b.centres[second]
        corners = a.offsets[first] * b.size + b.offsets[second]
        for left, right in product(exponent_sets(kind_a), exponent_sets(kind_b)):
            step = max(_BATCH_SIZE // (depth * left.primitives.size * right.primitives.size), 1)
            for n in range(0, len(corners), step):
                yield Batch(left, right, separations[n : n + step], corners[n : n + step])


def primitive_integrals(
    operator: Operator, left: Primitives, batch: Batch, components: int
) -> Floats:
    """[pair, component, left primitive, right primitive], in this thread's work array."""
    shape = len(batch.corners), components, left.size, batch.right.primitives.size
    out = scratch("obara_saika", *shape)
    operator.fill(left, batch.right.primitives, batch.separations, out)
    return out


def two_centre(operator: Operator, a: Basis, b: Basis, components: int) -> Floats:
    """The matrix of `operator`, followed by its gradient if there are four components."""
    out = np.empty((components, a.size, b.size))

    def compute(batch: Batch) -> None:
        primitives = primitive_integrals(operator, batch.left.primitives, batch, components)
        blocks = batch.left.transformation.T @ _contract_last(primitives, batch.right)
        places = np.add.outer(batch.left.functions * b.size, batch.right.functions)
        _put(blocks, batch.corners, places, out)

    parallel_map(compute, list(batches(a, b, components)))
    return out


def three_index(a: Basis, b: Basis, aux: Basis, components: int) -> Floats:
    """(abã), as the overlap of b with the Cartesian Gaussians that a and ã multiply to."""
    out = np.empty((components, a.size, b.size, aux.size))
    overlap, lefts, thirds = radial_power(0), exponent_sets(a.kinds[0]), exponent_sets(aux.kinds[0])
    products = {id(s): [multiply(s.primitives, t.primitives) for t in thirds] for s in lefts}

    def compute(batch: Batch) -> None:
        left, right = batch.left, batch.right
        rows = np.add.outer(left.functions * b.size, right.functions) * aux.size
        for third, (merged, place) in zip(thirds, products[id(left)], strict=True):
            half = _contract_last(primitive_integrals(overlap, merged, batch, components), right)
            apart = half.take(place, axis=2).reshape(*half.shape[:2], len(place), -1)
            partial = (left.transformation.T @ apart).reshape(-1, place.shape[1], half.shape[-1])
            places = rows[:, None] + third.functions[:, None]
            _put(third.transformation.T @ partial, batch.corners * aux.size, places, out)

    depth = components * max((third.primitives.size for third in thirds), default=1)
    parallel_map(compute, list(batches(a, b, depth)))
    return out


def _contract_last(primitives: Floats, functions: ExponentSet) -> Floats:
    flat = primitives.reshape(-1, primitives.shape[-1]) @ functions.transformation
    return flat.reshape(*primitives.shape[:-1], -1)


def _put(blocks: Floats, corners: Indices, places: Indices, out: Floats) -> None:
    blocks = blocks.reshape(len(corners), len(out), -1)
    _scatter(blocks, corners, places.ravel(), out.reshape(len(out), -1))


@kernel
def _scatter(blocks: Floats, corners: Indices, places: Indices, out: Floats) -> None:
    for pair, corner in enumerate(corners):
        for component in range(len(out)):
            for n, place in enumerate(places):
                out[component, np.uint64(corner + place)] = blocks[pair, component, n]
