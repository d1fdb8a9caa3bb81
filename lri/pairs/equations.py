"""The fit equations of atom pairs along the z axis, and their derivative.

Each product ab is fitted in the overlap metric s, keeping its charge:

    (s + ε) C_ab = t_ab + λ_ab q,      q · C_ab = S_ab.

A fixed ε keeps the energy smooth, where dropping small eigenvalues of s would not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.shells import AtomBasis
from lri.pairs.layout import PairLayout

_ORIGIN = np.zeros((1, 3))


def solve_pairs(layout: PairLayout, distances: Floats, regularisation: float) -> list[Floats]:
    """For each order M, the coefficients C of shape (pair, row, auxiliary shell)."""
    a, b = layout.a, layout.b
    near, far = along_z(a.orbital, b.orbital, distances)
    overlap = integrals.overlap(near, far).reshape(a.orbital.size, len(distances), -1)
    on_a = _triples(a.orbital, b.orbital, a.auxiliary, distances)
    on_b = None if layout.on_site else _triples(b.orbital, a.orbital, b.auxiliary, -distances)
    tensors = []
    for order, metric in zip(
        layout.orders, metrics(layout, distances, regularisation), strict=False
    ):
        t = np.empty((len(distances), len(order.columns), len(order.a)))
        is_on_a = order.columns < a.auxiliary.size
        t[:, is_on_a] = on_a[:, order.a, order.b, order.columns[is_on_a, None]]
        if on_b is not None:
            t[:, ~is_on_a] = on_b[
                :, order.b, order.a, order.columns[~is_on_a, None] - a.auxiliary.size
            ]
        charges = overlap[order.a, :, order.b].T
        solution, _ = solve_constrained(metric, t, layout.charges[order.columns], charges)
        tensors.append(np.ascontiguousarray(solution.transpose(0, 2, 1)))
    return tensors


def metrics(layout: PairLayout, distances: Floats, regularisation: float) -> Iterator[Floats]:
    """For each order M of the auxiliary functions, the matrices s + ε as (pair, shell, shell)."""
    first, second = layout.a.auxiliary, layout.b.auxiliary
    cross = (
        np.empty((0, 0))
        if layout.on_site
        else integrals.overlap(*along_z(first, second, distances))
    )
    for fixed, columns in zip(
        _one_centre_metrics(layout, regularisation), layout.columns, strict=True
    ):
        _fill_metrics(fixed, columns, cross, metric := np.empty((len(distances), *fixed.shape)))
        yield metric


@kernel
def _fill_metrics(fixed: Floats, columns: Indices, cross: Floats, out: Floats) -> None:
    """`cross` has the overlaps of the first atom's functions with those of each pair's second."""
    first, second = len(cross), cross.shape[1] // len(out)
    for pair in range(len(out)):
        for i, row in enumerate(columns):
            for j, column in enumerate(columns):
                low, high = min(row, column), max(row, column)
                is_across = low < first <= high
                out[pair, i, j] = (
                    cross[low, pair * second + high - first] if is_across else fixed[i, j]
                )


@lru_cache(maxsize=128)
def _one_centre_metrics(layout: PairLayout, regularisation: float) -> list[Floats]:
    """For each M, what no distance changes."""
    whole = block_diag(*(_one_centre_overlap(kind.auxiliary) for kind in (layout.a, layout.b)))
    whole += regularisation * np.eye(len(whole))
    return [whole[np.ix_(columns, columns)] for columns in layout.columns]


def solve_constrained(
    metric: Floats, right: Floats, q: Floats, charges: Floats | float
) -> tuple[Floats, Floats]:
    """x and λ in metric · x = right + λq with q · x = charges, for a stack of pairs.

    For M > 0 no function carries charge, and nothing is constrained.
    """
    if not q.any():
        return np.linalg.solve(metric, right), np.zeros(right.shape[::2])
    extended = np.concatenate([right, np.broadcast_to(q[:, None], (*right.shape[:2], 1))], axis=2)
    solved = np.linalg.solve(metric, extended)
    free, response = solved[..., :-1], solved[..., -1]
    multipliers = (charges - q @ free) / (response @ q)[:, None]
    return free + response[..., None] * multipliers[:, None], multipliers


def pair_forces(
    layout: PairLayout,
    distances: Floats,
    density: Floats,
    coefficients: Floats,
    response: Floats,
    multipliers: Floats,
) -> Floats:
    """The force on atom b of each pair from g · c, where c fits `density`.

    `response` and `multipliers` are the y and λ that `solve_constrained` gives for g with no
    charge. Then d(g · c) = y · dt - y · ds · c - λ dS, and C itself is never differentiated.
    """
    a, b, split = layout.a, layout.b, layout.a.auxiliary.size
    y_a, y_b = response[:, :split], response[:, split:]

    def on_far(integral: Callable[..., Any], weights: Floats, *bases: Basis) -> Floats:
        side_by_side = weights.reshape(len(weights), -1, *weights.shape[3:])
        return integrals.forces(integral, *bases, weights=side_by_side)[1]

    near, far = along_z(a.orbital, b.orbital, distances)
    forces = -on_far(integrals.overlap, np.einsum("pab,p->apb", density, multipliers), near, far)
    weights = np.einsum("pab,px->apbx", density, y_a, order="C")
    forces += on_far(
        integrals.three_index_overlap, weights, near, far, Basis([a.auxiliary], _ORIGIN)
    )
    near, far = along_z(b.orbital, a.orbital, -distances)
    weights = np.einsum("pab,px->bpax", density, y_b, order="C")
    forces -= on_far(
        integrals.three_index_overlap, weights, near, far, Basis([b.auxiliary], _ORIGIN)
    )
    weights = np.einsum("px,py->xpy", y_a, coefficients[:, split:], order="C")
    weights += np.einsum("px,py->xpy", coefficients[:, :split], y_b, order="C")
    return forces - on_far(
        integrals.overlap, weights, *along_z(a.auxiliary, b.auxiliary, distances)
    )


def along_z(near: AtomBasis, far: AtomBasis, heights: Floats) -> tuple[Basis, Basis]:
    """One atom at the origin, and a row of others on the z axis."""
    return Basis([near], _ORIGIN), Basis([far] * len(heights), np.outer(heights, [0, 0, 1]))


def _triples(near: AtomBasis, far: AtomBasis, aux: AtomBasis, heights: Floats) -> Floats:
    """(abã) with the shape (pair, near, far, aux)."""
    values = integrals.three_index_overlap(*along_z(near, far, heights), Basis([aux], _ORIGIN))
    return values.reshape(near.size, len(heights), far.size, aux.size).transpose(1, 0, 2, 3)


@lru_cache(maxsize=128)
def _one_centre_overlap(atom: AtomBasis) -> Floats:
    return integrals.overlap(Basis([atom], _ORIGIN))
