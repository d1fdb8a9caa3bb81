"""Shells as sums of monomials, and where the kernel finds the product of three monomials."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.flat import starts_of
from integrals.harmonics import monomial_weights, monomials
from integrals.shells import AtomBasis
from integrals.shg.scalars import terms_of

Kind = AtomBasis | int
"""The functions of an atom, or all ordered products of so many coordinates."""

MIRRORED_ROWS = 24
"""So many functions of b are gathered before they are mirrored, so that few pages are touched."""


class Shells(NamedTuple):
    """The radial parts of one kind. The exponents of a shell ascend."""

    l: Indices
    first_term: Indices
    exponent: Floats
    weight: Floats
    first_function: Indices


class Monomials(NamedTuple):
    """The terms of the polynomials of each shell, or of each pair of shells."""

    first: Indices
    places: Indices  # [term, 4]: its power of x, y and z in the table, and its function in the tile
    weight: Floats


class Plan(NamedTuple):
    """The plan for three kinds.

    The table holds the integrals along one axis, as [power of a, of b, of c, axis]. The tile holds
    results, as [function of b, function of c, distinct function of a's shell].
    """

    shells: tuple[Shells, Shells, Shells]
    outer: Monomials  # of a
    inner: Monomials  # of b and c
    distinct: Indices  # per function of a: its number in the tile
    depth: int  # the tile's last extent
    strides: tuple[int, int, int]  # of the table
    table_size: int
    room: int


@lru_cache(maxsize=512)
def plan_for(a: Kind, b: Kind, c: Kind) -> Plan:
    """The plan for these three kinds, with room for one derivative."""
    shells = _shells(a), _shells(b), _shells(c)
    extents = [int(side.l.max()) + 2 for side in shells]
    strides = 3 * extents[1] * extents[2], 3 * extents[2], 3
    distinct = _distinct(a)
    depth, width = int(distinct.max()) + 1, int(shells[2].first_function[-1])
    outer = _monomials(a, strides[0], 1, np.zeros_like(shells[0].first_function))
    outer.places[:, :3] += np.arange(3, dtype=np.uint32)
    middle = _monomials(b, strides[1], width * depth, shells[1].first_function)
    inner = _paired(middle, _monomials(c, strides[2], depth, shells[2].first_function))
    table_size, rows = (
        extents[0] * strides[0],
        MIRRORED_ROWS + int(np.diff(shells[1].first_function).max()),
    )
    room = table_size + rows * width * depth
    return Plan(shells, outer, inner, distinct, depth, strides, table_size, room)


def _shells(kind: Kind) -> Shells:
    if isinstance(kind, int):
        bounds = np.arange(2)
        return Shells(np.array([kind]), bounds, np.zeros(1), np.ones(1), 3**kind * bounds)
    packed = kind.packed
    return Shells(packed.l, packed.first_term, *terms_of(packed)[1:], packed.first_function)


def _distinct(kind: Kind) -> Indices:
    if isinstance(kind, int):
        counts = (np.indices((3,) * kind).reshape(kind, 3**kind, 1) == np.arange(3)).sum(axis=0)
        return (counts[:, None] == monomials(kind)).all(axis=2).argmax(axis=1)
    return np.concatenate([np.arange(2 * l + 1) for l in kind.packed.l])


def _monomials(kind: Kind, in_table: int, in_tile: int, first_function: Indices) -> Monomials:
    places, weights = [], []
    for l, first in zip(_shells(kind).l.tolist(), first_function, strict=False):
        matrix = np.eye(len(monomials(l))) if isinstance(kind, int) else monomial_weights(l)
        function, term = np.nonzero(matrix)
        places.append(
            np.column_stack([in_table * monomials(l)[term], in_tile * (first + function)])
        )
        weights.append(matrix[function, term])
    first = starts_of([len(of_shell) for of_shell in weights])
    return Monomials(first, np.concatenate(places).astype(np.uint32), np.concatenate(weights))


def _paired(left: Monomials, right: Monomials) -> Monomials:
    """All products, by the left shell and then the right one."""
    s, t = (
        np.repeat(np.arange(len(side.first) - 1), np.diff(side.first)) for side in (left, right)
    )
    order = np.argsort((s[:, None] * len(right.first) + t).ravel(), kind="stable")
    return Monomials(
        starts_of(np.outer(np.diff(left.first), np.diff(right.first)).ravel()),
        (left.places[:, None] + right.places).reshape(-1, 4)[order],
        np.outer(left.weight, right.weight).ravel()[order],
    )
