"""Which atom pairs are fitted, in batches of the same two kinds."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

import integrals
from integrals import Basis
from integrals.arrays import Indices
from integrals.compiled.lanes import padded
from integrals.shells import AtomBasis
from lri.pairs.equations import along_z
from lri.pairs.layout import AtomKind, PairLayout, pair_layout

_BATCH_NUMBERS = 2_000_000  # the size of a batch's dense integrals, which should stay in cache


def list_pairs(basis: Basis, aux: Basis, threshold: float) -> list[tuple[PairLayout, Indices]]:
    """Batches of (n, 2) atom indices: each atom with itself, and each overlapping pair once."""
    members: dict[AtomKind, list[int]] = {}
    for atom, kind in enumerate(map(AtomKind, basis.atoms, aux.atoms)):
        if kind.orbital.size:
            members.setdefault(kind, []).append(atom)
    groups = [
        (kind, np.array(atoms), KDTree(basis.centres[atoms])) for kind, atoms in members.items()
    ]
    batches = []
    for i, (a, atoms_a, tree_a) in enumerate(groups):
        batches += _in_batches(pair_layout(a, None), np.column_stack([atoms_a, atoms_a]))
        for b, atoms_b, tree_b in groups[: i + 1]:
            reach = overlap_range(a.orbital, b.orbital, threshold)
            found = np.sort(tree_a.sparse_distance_matrix(tree_b, reach, output_type="ndarray"))
            found = found[found["i"] < found["j"]] if a is b else found
            pairs = np.column_stack([atoms_a[found["i"]], atoms_b[found["j"]]])
            batches += _in_batches(pair_layout(a, b), pairs)
    return batches


@lru_cache(maxsize=1024)
def overlap_range(a: AtomBasis, b: AtomBasis, threshold: float) -> float:
    """The distance beyond which all overlaps between two atoms stay below `threshold`."""
    if threshold <= 0:
        return math.inf
    decay = 1 / (1 / a.packed.exponents[0] + 1 / b.packed.exponents[0])
    exponent = 10 + 2 * (a.max_l + b.max_l) - math.log(min(threshold, 1))
    distances = np.linspace(0, math.sqrt(exponent / decay), 128)
    overlaps = abs(integrals.overlap(*along_z(a, b, distances))).reshape(a.size, len(distances), -1)
    beyond = np.flatnonzero(overlaps.max(axis=(0, 2)) > threshold).max(initial=0) + 1
    return float(beyond * distances[1])


def _in_batches(layout: PairLayout, pairs: Indices) -> list[tuple[PairLayout, Indices]]:
    dense = (layout.a.orbital.size * layout.b.orbital.size + layout.size // 4) * layout.size
    count = max(1, -(-len(pairs) * dense // _BATCH_NUMBERS))
    step = padded(max(1, -(-len(pairs) // count)))
    return [(layout, pairs[start : start + step]) for start in range(0, len(pairs), step)]
