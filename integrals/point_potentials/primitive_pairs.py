"""The products of a basis that matter, with their coefficients. They are built once.

A *bundle* holds the products of two groups. Bundles stand by pair of atoms, and both they and
their primitives stand with the largest first, so that screening only has to stop early.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import inlined, kernel
from integrals.flat import starts_of
from integrals.harmonics import bond_frames, rotation_matrices
from integrals.machinery.threads import parallel_map
from integrals.periodic import Images, Supercell
from integrals.point_potentials.expansion import Expansions
from integrals.point_potentials.groups import Groups
from integrals.potential.hermite import MAX_DEGREE, expand
from integrals.shells import MAX_L, m_values

FIRST_ROTATION = starts_of([(2 * l + 1) ** 2 for l in range(MAX_L + 1)])
"""Where each l begins in a row of `PrimitivePairs.rotations`."""

_LARGEST_DECAY = 60.0  # the exponent of the Gaussian factor of a product


class PrimitivePairs(NamedTuple):
    """Atom a lies at the origin of its pair's frame, and atom b on the z axis.

    A product stands for its mirror image too.
    """

    first_pair: Indices  # per atom a
    partners: Indices  # per pair: the atom b
    cells: Indices  # per pair: in a crystal, the translation of b
    lengths: Floats
    frames: Floats  # [pair, axis of the frame, axis of space]
    rotations: Floats  # per pair and l: [m in the frame from -l up, function]
    first_bundle: Indices  # per pair
    groups: Indices  # [bundle, (of a, of b)]
    first_primitive: Indices  # per bundle
    first_coefficient: Indices  # per bundle; they go by term and then by primitive
    exponents: Indices  # [primitive, (of a, of b)]: their places in `Groups`
    primitives: Floats  # [primitive, (exponent, z, logarithm of a bound on the charge)]
    coefficients: Floats


def list_products(
    groups: Groups, tables: Expansions, negligible: float, reach: float, supercell: Supercell
) -> PrimitivePairs:
    """Those whose charge may exceed `negligible`, of atoms no further apart than `reach`."""
    owners, n_atoms = _Exponents(groups), len(groups.centres)
    reach = min(reach, math.sqrt(2 * _LARGEST_DECAY / groups.exponents.min()))
    images = supercell.images(groups.centres, reach)
    rows = parallel_map(
        lambda atom: _of_atom(atom, owners, images, negligible, reach), range(n_atoms)
    )
    i, j, image, bounds = (np.concatenate(column) for column in zip(*rows, strict=True))
    exponents = np.column_stack([i, j])
    atoms, both = np.column_stack([owners.atom[i], image]), owners.group[exponents]
    first_primitive = _runs(np.column_stack([both, image]))
    first_bundle = _runs(atoms[first_primitive[:-1]])
    both, pairs = both[first_primitive[:-1]], atoms[first_primitive[first_bundle[:-1]]]
    bonds = images.places[pairs[:, 1]] - images.places[pairs[:, 0]]
    frames, lengths = bond_frames(bonds), np.linalg.norm(bonds, axis=1)
    terms = np.diff(tables.first_term[tables.first_mode]).reshape(-1, tables.levels)
    shells = np.add.reduceat(
        np.eye(tables.levels, dtype=np.int64)[groups.l], groups.first_shell[:-1]
    )
    per_primitive = np.einsum("bl,lr,br->b", shells[both[:, 0]], terms, shells[both[:, 1]])
    alpha, beta = groups.exponents[exponents.T]
    z = np.repeat(lengths, np.diff(first_primitive[first_bundle])) * beta / (alpha + beta)
    products = PrimitivePairs(
        first_pair=np.searchsorted(pairs[:, 0], np.arange(n_atoms + 1)),
        partners=images.atoms[pairs[:, 1]],
        cells=images.cells[pairs[:, 1]] - images.cells[pairs[:, 0]],
        lengths=lengths,
        frames=frames,
        rotations=_rotations(frames, tables.levels - 1),
        first_bundle=first_bundle,
        groups=both,
        first_primitive=first_primitive,
        first_coefficient=starts_of(per_primitive * np.diff(first_primitive)),
        exponents=exponents,
        primitives=np.column_stack([alpha + beta, z, np.log(bounds)]),
        coefficients=np.empty(0),
    )
    return products._replace(coefficients=coefficients_of(products, groups, tables))


def coefficients_of(
    products: PrimitivePairs, groups: Groups, tables: Expansions, by_length: bool = False
) -> Floats:
    """Those of the products' terms, or their derivatives by the distance of the atoms."""
    out = np.zeros(products.first_coefficient[-1])
    lists = (
        products.groups,
        products.first_primitive,
        products.first_coefficient,
        products.exponents,
    )

    def fill(pair: int) -> None:
        work = np.empty((MAX_L + 1, MAX_L + 1, MAX_DEGREE + 1)), np.empty(MAX_DEGREE + 1)
        bundles = products.first_bundle[pair], products.first_bundle[pair + 1]
        _fill(*lists, groups, tables, *bundles, products.lengths[pair], by_length, *work, out)

    parallel_map(fill, range(len(products.lengths)))
    return out


class _Exponents:
    """The exponents of a basis, each with its group and atom."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self.group = np.repeat(np.arange(len(groups.degree)), np.diff(groups.first_exponent))
        self.atom = np.repeat(np.arange(len(groups.centres)), np.diff(groups.first_group))[
            self.group
        ]

    def size(self, chosen: Indices, radii: Floats) -> Floats:
        """A bound on the polynomials before these Gaussians, at a distance from their atoms."""
        largest = self.groups.largest[chosen]
        return np.max(largest * radii[:, None] ** np.arange(largest.shape[1]), axis=1)


def _of_atom(
    atom: int, owners: _Exponents, images: Images, negligible: float, reach: float
) -> tuple[Indices, Indices, Indices, Floats]:
    """For each product of one atom, in order: both exponents, the second one's image, its bound."""
    on_atom, near = (
        np.flatnonzero(owners.atom == atom),
        images.near(images.places[atom, :, None], reach),
    )
    first = owners.groups.first_exponent[owners.groups.first_group]
    counts = np.diff(first)[images.atoms[near]]
    image = np.repeat(near, counts)
    around = np.arange(len(image)) + np.repeat(
        first[images.atoms[near]] - starts_of(counts)[:-1], counts
    )
    r2 = np.sum((images.places[image] - images.places[atom]) ** 2, axis=1)
    alpha, beta = owners.groups.exponents[on_atom, None], owners.groups.exponents[around]
    decay = alpha * beta / (alpha + beta) * r2
    direction = np.sign(images.cells[image] - images.cells[atom]) @ [9, 3, 1]
    is_first_way = np.where(direction, direction > 0, on_atom[:, None] >= around)
    i, j = np.nonzero((decay < _LARGEST_DECAY) & is_first_way)
    alpha, beta, decay, length = alpha[i, 0], beta[j], decay[i, j], np.sqrt(r2[j])
    i, j, image = on_atom[i], around[j], image[j]
    p = alpha + beta
    bounds = np.exp(-decay) * (np.pi / p) ** 1.5
    bounds *= owners.size(i, np.sqrt(1 / p + (length * beta / p) ** 2))
    bounds *= owners.size(j, np.sqrt(1 / p + (length * alpha / p) ** 2))
    i, j, image, bounds = (array[bounds > negligible] for array in (i, j, image, bounds))
    keys = (image * len(owners.group) + owners.group[i]) * len(owners.group) + owners.group[j]
    _, bundle = np.unique(keys, return_inverse=True)
    of_bundle = np.zeros(len(bundle))
    np.maximum.at(of_bundle, bundle, bounds)
    order = np.lexsort((-bounds, bundle, -of_bundle[bundle], image))
    return i[order], j[order], image[order], bounds[order]


def _runs(rows: Indices) -> Indices:
    """Where each run of equal rows begins, and where the last one ends."""
    return np.append(np.flatnonzero(np.diff(rows, axis=0, prepend=-1).any(axis=1)), len(rows))


def _rotations(frames: Floats, top: int) -> Floats:
    by_l = enumerate(rotation_matrices(top, frames))
    return np.hstack(
        [rotation[:, np.argsort(m_values(l))].reshape(-1, (2 * l + 1) ** 2) for l, rotation in by_l]
    )


@kernel
def _fill(
    both: Indices,
    first_primitive: Indices,
    first_coefficient: Indices,
    exponents: Indices,
    groups: Groups,
    tables: Expansions,
    first_bundle: int,
    last_bundle: int,
    length: float,
    by_length: bool,
    e: Floats,
    inverse_powers: Floats,
    out: Floats,
) -> None:
    """The coefficients of one pair of atoms."""
    for bundle in range(first_bundle, last_bundle):
        a, b = both[bundle, 0], both[bundle, 1]
        begin, end = first_primitive[bundle], first_primitive[bundle + 1]
        for k in range(begin, end):
            i, j = exponents[k, 0], exponents[k, 1]
            alpha, beta = groups.exponents[i], groups.exponents[j]
            p = alpha + beta
            expand(alpha, beta, -length, groups.degree[a], groups.degree[b], e)
            if by_length:
                _differentiate(alpha, beta, length, groups.degree[a], groups.degree[b], e)
            inverse_powers[0] = math.exp(-alpha * beta / p * length**2) * (math.pi / p) ** 1.5
            if i == j and not length:  # its own mirror image
                inverse_powers[0] *= 0.5
            for power in range(groups.degree[a] + groups.degree[b]):
                inverse_powers[power + 1] = inverse_powers[power] / p
            at = first_coefficient[bundle] + k - begin
            i, j = i - groups.first_exponent[a], j - groups.first_exponent[b]
            for s in range(groups.first_shell[a], groups.first_shell[a + 1]):
                for t in range(groups.first_shell[b], groups.first_shell[b + 1]):
                    pair = groups.l[s] * tables.levels + groups.l[t]
                    weight = groups.weights[s, i] * groups.weights[t, j]
                    for n in range(tables.first_part[pair], tables.first_part[pair + 1]):
                        part = tables.parts[n]
                        factor = weight * tables.part_factor[n] * inverse_powers[part[4]]
                        out[at + part[0] * (end - begin)] += factor * e[part[1], part[2], part[3]]
                    first, last = tables.first_mode[pair], tables.first_mode[pair + 1]
                    at += (tables.first_term[last] - tables.first_term[first]) * (end - begin)


@inlined
def _differentiate(
    alpha: float, beta: float, length: float, top_a: int, top_b: int, e: Floats
) -> None:
    """Replace e by the derivative of e · exp(-αβR²/p) by R, over that exponential."""
    for i in range(top_a, -1, -1):
        for j in range(top_b, -1, -1):
            for v in range(i + j + 1):
                value = -2 * alpha * beta * length * e[i, j, v]
                if v < i + j:
                    value += i * beta * e[i - 1, j, v] if i else 0.0
                    value -= j * alpha * e[i, j - 1, v] if j else 0.0
                e[i, j, v] = value / (alpha + beta)
