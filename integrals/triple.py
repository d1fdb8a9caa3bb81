"""The overlap of three functions on any centres, by Obara and Saika's recursion along each axis.

A multipole is the case in which one of them is a power with the exponent zero. Eight triples of
atoms share the lanes, and the last function runs fastest in the output.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.jit import inlined, kernel, subroutine
from integrals.compiled.lanes import (
    WIDTH,
    LanePointer,
    Lanes,
    advance,
    any_less,
    as_lanes,
    local_lanes,
    padded,
    splat,
    with_lane,
)
from integrals.compiled.scratch import scratch
from integrals.compiled.special import exp_minus
from integrals.flat import starts_of
from integrals.harmonics import monomial_weights, monomials
from integrals.machinery.threads import parallel_map
from integrals.shells import AtomBasis
from integrals.shg.angular import SparseRows, row_sum
from integrals.shg.pairs import scatter
from integrals.shg.scalars import terms_of

_SCREENING = 50.0  # as in `shg.driver`, with two more for each unit of l
_NUMBERS_PER_TASK = 400_000


class Side(NamedTuple):
    """The shells of one kind of atom, as sums of monomials times Gaussians."""

    l: Indices
    first_term: Indices
    exponent: Floats
    weight: Floats
    first_function: Indices
    first_monomial: Indices
    powers: Indices
    functions: SparseRows  # from the monomials of their shell


class Factor(NamedTuple):
    """One of the three: the functions of some atoms."""

    sides: list[Side]
    side_of_atom: Indices
    centres: Floats
    offsets: Indices

    @staticmethod
    def of(basis: Basis) -> Factor:
        """Those of a basis."""
        return Factor(
            list(map(_side, basis.kinds)), basis.kind_of_atom, basis.centres, basis.offsets
        )

    @staticmethod
    def powers(order: int, origin: Floats) -> Factor:
        """All ordered products of `order` coordinates, measured from `origin`."""
        counts = (np.indices((3,) * order).reshape(order, 3**order, 1) == np.arange(3)).sum(axis=0)
        chosen = (counts[:, None] == monomials(order)).all(axis=2).astype(float)
        side = _assembled(np.array([order]), np.arange(2), np.zeros(1), np.ones(1), [chosen])
        return Factor([side], np.zeros(1, dtype=np.int64), origin[None], np.array([0, 3**order]))


def triple_overlap(
    factors: tuple[Factor, Factor, Factor], moving: int | None, symmetric: bool
) -> Floats:
    """The integrals, or their three derivatives by the centre of the factor `moving`.

    `symmetric` says that the last two factors are the same, and that neither is `moving`.
    """
    sizes = [int(own.offsets[-1]) for own in factors]
    out = np.empty((1 if moving is None else 3, *sizes))
    tasks = []
    for kinds in itertools.product(*(range(len(own.sides)) for own in factors)):
        sides = tuple(own.sides[kind] for own, kind in zip(factors, kinds, strict=True))
        members = [
            np.flatnonzero(own.side_of_atom == k) for own, k in zip(factors, kinds, strict=True)
        ]
        atoms = np.array(np.meshgrid(*members, indexing="ij")).reshape(3, -1)
        if symmetric and kinds[1] <= kinds[2]:
            atoms = atoms[:, (atoms[1] >= atoms[2]) & (kinds[1] == kinds[2])]
        if size := math.prod(int(side.first_function[-1]) for side in sides):
            step = padded(_NUMBERS_PER_TASK // size + 1)
            tasks += [(sides, atoms[:, i : i + step]) for i in range(0, atoms.shape[1], step)]

    def fill(task: tuple[Any, Indices]) -> None:
        sides, atoms = task
        i, j, k = (own.offsets[chosen] for own, chosen in zip(factors, atoms, strict=True))
        places = (i * sizes[1] + np.array([j, k])) * sizes[2] + np.array([k, j])
        centres = np.hstack(
            [own.centres[chosen] for own, chosen in zip(factors, atoms, strict=True)]
        )
        tops = [int(side.l.max()) for side in sides]
        rooms = np.array(
            [
                math.prod(top + 2 for top in tops),
                math.prod(len(monomials(top)) for top in tops),
                (WIDTH + math.prod(int(np.diff(side.first_function).max()) for side in sides[:2]))
                * int(sides[2].first_function[-1]),
            ]
        )
        work = scratch("triples", WIDTH * int(3 * rooms[0] + 2 * rooms[1] + rooms[2]))
        for axis, own in enumerate(out):
            _overlaps(
                sides,
                centres,
                places,
                -1 if moving is None else moving,
                axis,
                symmetric,
                rooms,
                work,
                own,
            )

    parallel_map(fill, tasks)
    return out


@lru_cache(maxsize=256)
def _side(atom: AtomBasis) -> Side:
    shells = atom.packed
    blocks = [monomial_weights(l) for l in shells.l.tolist()]
    return _assembled(shells.l, shells.first_term, *terms_of(shells)[1:], blocks)


def _assembled(
    l: Indices, first_term: Indices, exponent: Floats, weight: Floats, blocks: list[Floats]
) -> Side:
    powers = [monomials(own) for own in l.tolist()]
    first_monomial = starts_of([len(own) for own in powers])
    first_function = starts_of([len(own) for own in blocks])
    matrix = block_diag(np.zeros((0, 0)), *blocks)
    rows, columns = np.nonzero(matrix)
    within = columns - first_monomial[np.searchsorted(first_function, rows, side="right") - 1]
    return Side(
        l=np.array(l),
        first_term=np.array(first_term),
        exponent=np.array(exponent),
        weight=np.array(weight),
        first_function=first_function,
        first_monomial=first_monomial,
        powers=np.concatenate([np.empty((0, 3), dtype=np.int64), *powers]),
        functions=SparseRows.of(len(matrix), rows, within, matrix[rows, columns]),
    )


@kernel
def _overlaps(
    sides: tuple[Side, Side, Side],
    centres: Floats,
    places: Indices,
    moving: int,
    axis: int,
    symmetric: bool,
    rooms: Indices,
    work: Floats,
    out: Floats,
) -> None:
    (a, b, c), r = sides, local_lanes(9)
    tables, cartesian = as_lanes(work), advance(as_lanes(work), 3 * rooms[0])
    line, width = advance(cartesian, rooms[1]), c.first_function[-1]
    tile = advance(line, rooms[1])
    for start in range(0, len(centres), WIDTH):
        stop = min(start + WIDTH, len(centres))
        for n in range(9):
            value = splat(0.0)
            for i in range(WIDTH):
                value = with_lane(value, i, centres[min(start + i, stop - 1), n])
            r[n] = value
        for s in range(len(a.l)):
            first_a, n_a = a.first_function[s], a.first_function[s + 1] - a.first_function[s]
            for t in range(len(b.l)):
                first_b, n_b = b.first_function[t], b.first_function[t + 1] - b.first_function[t]
                for u in range(len(c.l)):
                    found = _contract(sides, (s, t, u), r, moving, axis, tables, cartesian)
                    _to_functions(sides, (s, t, u), found, cartesian, line, tile)
                for i in range(n_a):
                    rows, corner = advance(tile, i * n_b * width), (first_a + i) * out[0].size
                    for j in range(n_b):
                        shift = corner + (first_b + j) * out.shape[2]
                        scatter(
                            advance(rows, j * width),
                            1,
                            width,
                            1.0,
                            out,
                            places[0, start:stop],
                            shift,
                        )
                    for k in range(width if symmetric else 0):
                        shift = corner + k * out.shape[2] + first_b
                        scatter(
                            advance(rows, k), width, n_b, 1.0, out, places[1, start:stop], shift
                        )


@inlined
def _contract(
    sides: tuple[Side, Side, Side],
    shells: tuple[int, int, int],
    r: LanePointer,
    moving: int,
    axis: int,
    tables: LanePointer,
    out: LanePointer,
) -> bool:
    """The integrals over the monomials of three shells, and whether any primitives mattered."""
    (a, b, c), (s, t, u), found = sides, shells, False
    counts = a.l[s] + 1 + (moving == 0), b.l[t] + 1 + (moving == 1), c.l[u] + 1 + (moving == 2)
    size, cutoff = counts[0] * counts[1] * counts[2], _SCREENING + 2 * (a.l[s] + b.l[t] + c.l[u])
    ab, ac, bc = _squared(r, 0, 3), _squared(r, 0, 6), _squared(r, 3, 6)
    along_y, along_z = advance(tables, size), advance(tables, 2 * size)
    for i in range(a.first_term[s], a.first_term[s + 1]):
        for j in range(b.first_term[t], b.first_term[t + 1]):
            for k in range(c.first_term[u], c.first_term[u + 1]):
                alpha, beta, gamma = exponents = a.exponent[i], b.exponent[j], c.exponent[k]
                inverse = 1 / (alpha + beta + gamma)
                decay = (alpha * beta * ab + alpha * gamma * ac + beta * gamma * bc) * inverse
                if not any_less(decay, cutoff):
                    break  # the decay grows with the exponent
                scale = (
                    a.weight[i]
                    * b.weight[j]
                    * c.weight[k]
                    * (math.pi * inverse)
                    * math.sqrt(math.pi * inverse)
                )
                tables[0], along_y[0], along_z[0] = scale * exp_minus(decay), splat(1.0), splat(1.0)
                for own in range(3 if size > 1 else 0):
                    _recur(exponents, inverse, advance(r, own), counts, advance(tables, own * size))
                if moving >= 0:
                    _differentiate(exponents[moving], counts, moving, advance(tables, axis * size))
                n = 0
                for f in range(a.first_monomial[s], a.first_monomial[s + 1]):
                    for g in range(b.first_monomial[t], b.first_monomial[t + 1]):
                        x = advance(tables, _row(a, b, f, g, 0, counts))
                        y = advance(along_y, _row(a, b, f, g, 1, counts))
                        z = advance(along_z, _row(a, b, f, g, 2, counts))
                        for h in range(
                            np.uint64(c.first_monomial[u]), np.uint64(c.first_monomial[u + 1])
                        ):
                            value = x[c.powers[h, 0]] * y[c.powers[h, 1]] * z[c.powers[h, 2]]
                            out[n] = out[n] + value if found else value
                            n += 1
                found = True
    return found


@inlined
def _row(a: Side, b: Side, f: int, g: int, axis: int, counts: tuple[int, int, int]) -> int:
    return (a.powers[np.uint64(f), axis] * counts[1] + b.powers[np.uint64(g), axis]) * counts[2]


@inlined
def _squared(r: LanePointer, first: int, second: int) -> Lanes:
    x, y, z = r[first] - r[second], r[first + 1] - r[second + 1], r[first + 2] - r[second + 2]
    return x * x + y * y + z * z


@inlined
def _recur(
    exponents: tuple[float, float, float],
    inverse: float,
    r: LanePointer,
    counts: tuple[int, int, int],
    table: LanePointer,
) -> None:
    """table[i, j, k] = ∫ x_a^i x_b^j x_c^k exp(-p x_p²), from its first element."""
    to_b, to_c, half = r[3] - r[0], r[6] - r[0], 0.5 * inverse
    from_a = (exponents[1] * to_b + exponents[2] * to_c) * inverse
    from_b, from_c, plane, n = from_a - to_b, from_a - to_c, counts[1] * counts[2], 0
    for i in range(counts[0]):
        for j in range(counts[1]):
            for k in range(counts[2]):
                if n:
                    step, arm = (1, from_c) if k else (counts[2], from_b) if j else (plane, from_a)
                    lower, value = n - step, arm * table[n - step]
                    if k > 1:
                        value += ((k - 1) * half) * table[lower - 1]
                    on_b, on_a = j if k else j - 1, i if j + k else i - 1
                    if on_b > 0:
                        value += (on_b * half) * table[lower - counts[2]]
                    if on_a > 0:
                        value += (on_a * half) * table[lower - plane]
                    table[n] = value
                n += 1


@subroutine
def _differentiate(
    exponent: float, counts: tuple[int, int, int], moving: int, table: LanePointer
) -> None:
    """By its centre, x^n exp(-αx²) has the derivative (2α x^(n+1) - n x^(n-1)) exp(-αx²)."""
    step = counts[1] * counts[2] if moving == 0 else counts[2] if moving == 1 else 1
    for outer in range(0, counts[0] * counts[1] * counts[2], step * counts[moving]):
        for first in range(outer, outer + step):
            below = splat(0.0)
            for n in range(counts[moving] - 1):
                here = first + n * step
                below, table[here] = table[here], 2 * exponent * table[here + step] - n * below


@inlined
def _to_functions(
    sides: tuple[Side, Side, Side],
    shells: tuple[int, int, int],
    found: bool,
    cartesian: LanePointer,
    line: LanePointer,
    tile: LanePointer,
) -> None:
    """Fill this block of tile[function of a's shell, function of b's shell, function of c]."""
    (a, b, c), (s, t, u) = sides, shells
    n_b, n_c = (
        b.first_monomial[t + 1] - b.first_monomial[t],
        c.first_monomial[u + 1] - c.first_monomial[u],
    )
    for f in range(a.first_function[s], a.first_function[s + 1]):
        for g in range(b.first_function[t], b.first_function[t + 1]):
            for n in range(n_c):
                line[n] = splat(0.0)
            for i in range(a.functions.first[f], a.functions.first[f + 1 if found else f]):
                for j in range(b.functions.first[g], b.functions.first[g + 1]):
                    weight = a.functions.weight[i] * b.functions.weight[j]
                    source = advance(
                        cartesian,
                        (np.int64(a.functions.column[i]) * n_b + np.int64(b.functions.column[j]))
                        * n_c,
                    )
                    for n in range(n_c):
                        line[n] += weight * source[n]
            for h in range(c.first_function[u], c.first_function[u + 1]):
                tile[h] = row_sum(c.functions, h, line)
            tile = advance(tile, c.first_function[-1])
