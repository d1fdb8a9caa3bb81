"""Real solid harmonics and their products.

C_lm(r) = √(4π/(2l+1)) r^l Y_lm (paper, eq. 2), with real Y_lm and no Condon-Shortley phase.
All l up to a limit stand in one list: shell l starts at l², in the order of `shells.m_values`.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import WIDTH, LanePointer, Lanes, advance, local_lanes, splat
from integrals.compiled.transfers import load, store
from integrals.shells import MAX_L

MAX_HARMONIC = 2 * MAX_L
"""The highest l of a harmonic: that of a product of two shells."""

HARMONIC_COUNT = (MAX_HARMONIC + 1) ** 2


def _recursion_tables() -> tuple[Floats, Floats, Floats]:
    """The factors of C_lm = up · z C_{l-1,m} - down · r² C_{l-2,m}, and those for m = l."""
    up, down = np.zeros((2, MAX_HARMONIC + 1, MAX_HARMONIC + 1))
    diagonal = np.ones(MAX_HARMONIC + 1)
    for l in range(1, MAX_HARMONIC + 1):
        m = np.arange(l)
        up[l, :l] = (2 * l - 1) / np.sqrt(l * l - m * m)
        down[l, :l] = np.sqrt(((l - 1) ** 2 - m * m) / (l * l - m * m))
        diagonal[l] = math.sqrt((2 * l - 1) / (2 * l)) if l > 1 else 1.0
    return up, down, diagonal


_UP, _DOWN, _DIAGONAL = _recursion_tables()


@inlined
def _raise_l(l: int, x: Lanes, y: Lanes, z: Lanes, r2: Lanes, out: LanePointer) -> None:
    """The harmonics of one l from those of l - 1 and l - 2, each indexed here by its m."""
    current = advance(out, l * l + l)
    below = advance(out, l * l - l)
    lowest = advance(out, (l - 1) * (l - 2))
    cosine, sine = below[l - 1], below[1 - l]
    current[l], current[-l] = (
        _DIAGONAL[l] * (x * cosine - y * sine),
        _DIAGONAL[l] * (y * cosine + x * sine),
    )
    current[l - 1], current[1 - l] = _UP[l, l - 1] * z * cosine, _UP[l, l - 1] * z * sine
    for m in range(l - 1):
        up, down = _UP[l, m] * z, _DOWN[l, m] * r2
        current[m], current[-m] = (
            up * below[m] - down * lowest[m],
            up * below[-m] - down * lowest[-m],
        )


@subroutine
def solid_harmonics(top: int, x: Lanes, y: Lanes, z: Lanes, out: LanePointer) -> None:
    """All C_lm(x, y, z) with l ≤ top, by the paper's recursions for R_lm, rescaled to C_lm.

    The common l are written out, so that the compiler unrolls their steps.
    """
    out[0] = splat(1.0)
    if top == 0:
        return
    r2 = x * x + y * y + z * z
    out[1], out[2], out[3] = y, z, x  # in the order of m while the recursion runs
    if top >= 2:
        _raise_l(2, x, y, z, r2, out)
        if top >= 3:
            _raise_l(3, x, y, z, r2, out)
            if top >= 4:
                _raise_l(4, x, y, z, r2, out)
                for l in range(5, top + 1):
                    _raise_l(l, x, y, z, r2, out)
    out[1], out[2], out[3] = x, y, z


@kernel
def _tabulate(top: int, points: Floats, out: Floats) -> None:
    values = local_lanes(HARMONIC_COUNT)
    n = points.shape[1]
    for i in range(0, n, WIDTH):
        x, y, z = load(points, i, n - i), load(points, n + i, n - i), load(points, 2 * n + i, n - i)
        solid_harmonics(top, x, y, z, values)
        for lm in range(len(out)):
            store(out, lm * n + i, n - i, values[lm])


def harmonics_at(top: int, points: Floats) -> Floats:
    """All C_lm with l ≤ top at (n, 3) points, as a ((top + 1)², n) array."""
    out = np.empty(((top + 1) ** 2, len(points)))
    _tabulate(top, np.array(points.T, dtype=float, order="C"), out)
    return out


def shell_of(l: int) -> slice:
    """Where the harmonics of one l stand in the list of all."""
    return slice(l * l, (l + 1) ** 2)


@cache
def sphere_quadrature(top: int) -> tuple[Floats, Floats, Floats]:
    """Points, weights that sum to 1, and harmonics up to `top`: exact up to degree 2·top."""
    z, weights = np.polynomial.legendre.leggauss(top + 1)
    angle = 2 * np.pi * np.arange(2 * top + 1) / (2 * top + 1)
    radius = np.sqrt(1 - z * z)[:, None]
    axes = np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), z[:, None])
    points = np.stack(axes, axis=-1).reshape(-1, 3)
    return points, np.repeat(weights / (2 * len(angle)), len(angle)), harmonics_at(top, points)


@cache
def gaunt(l1: int, l2: int, l: int) -> Floats:
    """G[m1, m2, m] in C_{l1 m1} C_{l2 m2} = Σ_lm G r^(l1+l2-l) C_lm, with exact zeros."""
    _, weights, values = sphere_quadrature(l1 + l2)
    products = values[shell_of(l1), None] * values[shell_of(l2)] * weights
    table = (2 * l + 1) * products @ values[shell_of(l)].T
    table[abs(table) < 1e-12] = 0.0
    return table


@cache
def lowering(l: int, j: int) -> Floats:
    """W[m, κ, μ] in C_jκ(∇) C_lm = Σ_μ W C_{l-j,μ}: the paper's real translation matrix.

    Differentiation is the adjoint of multiplication under <p, q> = p(∇) q, in which C_lm has the
    squared norm (2l-1)!!. So W is a Gaunt coefficient. For j = 1 it gives the gradient.
    """
    ratio = odd_factorial(l) / odd_factorial(l - j)
    return ratio * gaunt(j, l - j, l).transpose(2, 0, 1)


@cache
def monomials(degree: int) -> Indices:
    """The powers (t, u, v) of one degree, by rising t and then u."""
    return np.array(
        [(t, u, degree - t - u) for t in range(degree + 1) for u in range(degree - t + 1)]
    )


@cache
def monomial_weights(l: int) -> Floats:
    """The harmonics C_lm in terms of the `monomials` of degree l."""
    points, _, harmonics = sphere_quadrature(l)
    values = np.prod(points[:, None] ** monomials(l), axis=2)
    weights = np.linalg.lstsq(values, harmonics[shell_of(l)].T)[0].T
    return np.where(abs(weights) > 1e-10, weights, 0.0)


def odd_factorial(l: int) -> float:
    """(2l - 1)!!"""
    return float(math.prod(range(1, 2 * l, 2)))


def bond_frames(bonds: Floats) -> Floats:
    """Orthogonal matrices whose last rows lie along the bonds. One without a length gets z."""
    lengths = np.linalg.norm(bonds, axis=1, keepdims=True)
    z = np.divide(bonds, lengths, out=np.tile([0.0, 0.0, 1.0], (len(bonds), 1)), where=lengths > 0)
    x = np.cross(np.eye(3)[abs(z).argmin(axis=1)], z)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(z, x), z], axis=1)


def rotation_matrices(top: int, frames: Floats) -> list[Floats]:
    """For each l ≤ top the (n, 2l+1, 2l+1) matrices D with C_lm(F r) = Σ_m' D[m, m'] C_lm'(r).

    `frames` holds the n orthogonal matrices F. Each l follows from l - 1 and 1 by their product.
    """
    matrices = [np.ones((len(frames), 1, 1)), frames]
    for l in range(2, top + 1):
        coupling = gaunt(1, l - 1, l)
        partial = matrices[-1][:, None] @ coupling  # (n, κ', μ, m')
        product = frames @ partial.reshape(len(frames), 3, -1)
        flat = coupling.reshape(-1, 2 * l + 1)
        matrices.append(flat.T @ product.reshape(len(frames), -1, 2 * l + 1) * (2 * l - 1) / l)
    return matrices[: top + 1]
