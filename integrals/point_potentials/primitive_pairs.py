"""The products of two sides that matter, with their coefficients. They are built once.

A *bundle* holds the products of two groups. Bundles stand by pair of atoms, and both they and
their primitives stand with the largest first, so that screening only has to stop early.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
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
    """Atom a, on the left, lies at the origin of its pair's frame, and atom b on the z axis."""

    symmetric: bool  # the sides are the same, and a product stands for its mirror image too
    right_forms: int
    first_pair: Indices  # per left atom
    partners: Indices  # per pair: the atom b
    cells: Indices  # per pair: in a crystal, the translation of b
    lengths: Floats
    frames: Floats  # [pair, axis of the frame, axis of space]
    rotations: Floats  # per pair and l: [m in the frame from -l up, function]
    first_bundle: Indices  # per pair
    groups: Indices  # [bundle, (left, right)]
    first_primitive: Indices  # per bundle
    first_coefficient: Indices  # per bundle; they go by term and then by primitive
    primitives: Floats  # [primitive, (exponent, z, logarithm of a bound on the charge)]
    coefficients: Floats


def list_products(
    left: Groups,
    right: Groups,
    tables: Expansions,
    negligible: float,
    reach: float,
    supercell: Supercell,
) -> PrimitivePairs:
    """Those whose charge may exceed `negligible`, of atoms no further apart than `reach`."""
    sides = _Exponents(left), _Exponents(right)
    decay = 1 / (1 / left.exponents.min() + 1 / right.exponents.min())
    reach = min(reach, math.sqrt(_LARGEST_DECAY / decay))
    images = supercell.images(left.centres, reach)
    rows = parallel_map(
        lambda atom: _of_atom(atom, *sides, images, negligible, reach), range(len(left.centres))
    )
    i, j, image, bounds = (np.concatenate(column) for column in zip(*rows, strict=True))
    atoms = np.column_stack([sides[0].atom[i], image])
    groups = np.column_stack([sides[0].group[i], sides[1].group[j]])
    first_primitive = _runs(np.column_stack([groups, image]))
    first_bundle = _runs(atoms[first_primitive[:-1]])
    groups, pairs = groups[first_primitive[:-1]], atoms[first_primitive[first_bundle[:-1]]]
    bonds = images.places[pairs[:, 1]] - images.places[pairs[:, 0]]
    frames, n_forms = bond_frames(bonds), int(right.form.max()) + 1
    terms = np.diff(tables.first_term[tables.first_mode]).reshape(-1, n_forms)
    per_primitive = np.einsum(
        "bl,lr,br->b", _form_counts(left)[groups[:, 0]], terms, _form_counts(right)[groups[:, 1]]
    )
    first_coefficient = starts_of(per_primitive * np.diff(first_primitive))
    products = PrimitivePairs(
        symmetric=left is right,
        right_forms=n_forms,
        first_pair=np.searchsorted(pairs[:, 0], np.arange(len(left.centres) + 1)),
        partners=images.atoms[pairs[:, 1]],
        cells=images.cells[pairs[:, 1]] - images.cells[pairs[:, 0]],
        lengths=np.linalg.norm(bonds, axis=1),
        frames=frames,
        rotations=_rotations(frames, int(max(left.l.max(), right.l.max()))),
        first_bundle=first_bundle,
        groups=groups,
        first_primitive=first_primitive,
        first_coefficient=first_coefficient,
        primitives=np.column_stack([bounds, bounds, np.log(bounds)]),
        coefficients=np.zeros(first_coefficient[-1]),
    )

    def fill(pair: int) -> None:
        work = np.empty((MAX_L + 1, MAX_L + 1, MAX_DEGREE + 1)), np.empty(MAX_DEGREE + 1)
        _fill(products, left, right, tables, pair, i, j, *work)

    parallel_map(fill, range(len(pairs)))
    return products


class _Exponents:
    """The exponents of one side, each with its group and atom."""

    def __init__(self, side: Groups) -> None:
        self.side = side
        self.group = np.repeat(np.arange(len(side.degree)), np.diff(side.first_exponent))
        self.atom = np.repeat(np.arange(len(side.centres)), np.diff(side.first_group))[self.group]

    def size(self, chosen: Indices, radii: Floats) -> Floats:
        """A bound on the polynomials before these Gaussians, at a distance from their atoms."""
        largest = self.side.largest[chosen]
        return np.max(largest * radii[:, None] ** np.arange(largest.shape[1]), axis=1)


def _of_atom(
    atom: int, left: _Exponents, right: _Exponents, images: Images, negligible: float, reach: float
) -> tuple[Indices, Indices, Indices, Floats]:
    """For each product of one atom, in order: both exponents, the right one's image, its bound."""
    on_atom, near = (
        np.flatnonzero(left.atom == atom),
        images.near(images.places[atom, :, None], reach),
    )
    first = right.side.first_exponent[right.side.first_group]
    counts = np.diff(first)[images.atoms[near]]
    image = np.repeat(near, counts)
    around = np.arange(len(image)) + np.repeat(
        first[images.atoms[near]] - starts_of(counts)[:-1], counts
    )
    r2 = np.sum((images.places[image] - images.places[atom]) ** 2, axis=1)
    alpha, beta = left.side.exponents[on_atom, None], right.side.exponents[around]
    decay = alpha * beta / (alpha + beta) * r2
    direction = np.sign(images.cells[image] - images.cells[atom]) @ [9, 3, 1]
    is_first_way = np.where(direction, direction > 0, on_atom[:, None] >= around)
    i, j = np.nonzero((decay < _LARGEST_DECAY) & (is_first_way | (left.side is not right.side)))
    alpha, beta, decay, length = alpha[i, 0], beta[j], decay[i, j], np.sqrt(r2[j])
    i, j, image = on_atom[i], around[j], image[j]
    p = alpha + beta
    bounds = np.exp(-decay) * (np.pi / p) ** 1.5
    bounds *= left.size(i, np.sqrt(1 / p + (length * beta / p) ** 2))
    bounds *= right.size(j, np.sqrt(1 / p + (length * alpha / p) ** 2))
    i, j, image, bounds = (array[bounds > negligible] for array in (i, j, image, bounds))
    keys = (image * len(left.group) + left.group[i]) * len(right.group) + right.group[j]
    _, bundle = np.unique(keys, return_inverse=True)
    of_bundle = np.zeros(len(bundle))
    np.maximum.at(of_bundle, bundle, bounds)
    order = np.lexsort((-bounds, bundle, -of_bundle[bundle], image))
    return i[order], j[order], image[order], bounds[order]


def _runs(rows: Indices) -> Indices:
    """Where each run of equal rows begins, and where the last one ends."""
    return np.append(np.flatnonzero(np.diff(rows, axis=0, prepend=-1).any(axis=1)), len(rows))


def _form_counts(side: Groups) -> Indices:
    """How many shells of each form each group has."""
    one_hot = np.eye(side.form.max() + 1, dtype=np.int64)[side.form]
    return np.add.reduceat(one_hot, side.first_shell[:-1])


def _rotations(frames: Floats, top: int) -> Floats:
    by_l = enumerate(rotation_matrices(top, frames))
    return np.hstack(
        [rotation[:, np.argsort(m_values(l))].reshape(-1, (2 * l + 1) ** 2) for l, rotation in by_l]
    )


@kernel
def _fill(
    products: PrimitivePairs,
    left: Groups,
    right: Groups,
    tables: Expansions,
    pair: int,
    left_exponent: Indices,
    right_exponent: Indices,
    e: Floats,
    inverse_powers: Floats,
) -> None:
    """The exponent, place and coefficients of each primitive of one pair of atoms."""
    length = products.lengths[pair]
    for bundle in range(products.first_bundle[pair], products.first_bundle[pair + 1]):
        a, b = products.groups[bundle, 0], products.groups[bundle, 1]
        begin, end = products.first_primitive[bundle], products.first_primitive[bundle + 1]
        for k in range(begin, end):
            alpha, beta = left.exponents[left_exponent[k]], right.exponents[right_exponent[k]]
            i, j = (
                left_exponent[k] - left.first_exponent[a],
                right_exponent[k] - right.first_exponent[b],
            )
            p = alpha + beta
            products.primitives[k, 0], products.primitives[k, 1] = p, length * beta / p
            expand(alpha, beta, -length, left.degree[a], right.degree[b], e)
            inverse_powers[0] = math.exp(-alpha * beta / p * length**2) * (math.pi / p) ** 1.5
            if products.symmetric and a == b and i == j and not length:  # its own mirror image
                inverse_powers[0] *= 0.5
            for power in range(left.degree[a] + right.degree[b]):
                inverse_powers[power + 1] = inverse_powers[power] / p
            at = products.first_coefficient[bundle] + k - begin
            for s in range(left.first_shell[a], left.first_shell[a + 1]):
                for t in range(right.first_shell[b], right.first_shell[b + 1]):
                    forms = left.form[s] * products.right_forms + right.form[t]
                    weight = left.weights[s, i] * right.weights[t, j]
                    for n in range(tables.first_part[forms], tables.first_part[forms + 1]):
                        part = tables.parts[n]
                        factor = weight * tables.part_factor[n] * inverse_powers[part[4]]
                        products.coefficients[at + part[0] * (end - begin)] += (
                            factor * e[part[1], part[2], part[3]]
                        )
                    first, last = tables.first_mode[forms], tables.first_mode[forms + 1]
                    at += (tables.first_term[last] - tables.first_term[first]) * (end - begin)
