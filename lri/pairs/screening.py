"""Which atom pairs are fitted, in batches of the same two kinds."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

import integrals
from integrals import Basis
from integrals.compiled.lanes import padded
from integrals.periodic import MOLECULE, Supercell
from integrals.shells import AtomBasis
from integrals.shg.neighbours import Pairs
from lri.pairs.equations import along_z
from lri.pairs.layout import AtomKind, PairLayout, pair_layout

_BATCH_NUMBERS = (
    4_000_000  # in a batch's dense integrals. Each call on a batch holds the GIL a while
)


def list_pairs(
    basis: Basis, aux: Basis, threshold: float, supercell: Supercell = MOLECULE
) -> list[tuple[PairLayout, Pairs]]:
    """Batches of pairs: each atom with itself, and each overlapping pair once."""
    members: dict[AtomKind, list[int]] = {}
    for atom, kind in enumerate(map(AtomKind, basis.atoms, aux.atoms)):
        if kind.orbital.size:
            members.setdefault(kind, []).append(atom)
    groups, batches = [(kind, np.array(atoms)) for kind, atoms in members.items()], []
    for i, (a, first) in enumerate(groups):
        batches += _in_batches(
            pair_layout(a, None), Pairs(first, first, np.zeros((len(first), 3), int))
        )
        for b, second in groups[: i + 1]:
            reach = overlap_range(a.orbital, b.orbital, threshold)
            pairs = supercell.pairs(basis.centres, first, second, reach)
            if supercell.is_periodic:  # equal distances share their fit, within a batch
                order = np.argsort(
                    np.square(supercell.bonds(basis.centres, pairs)).sum(axis=1).round(8),
                    kind="stable",
                )
                pairs = Pairs(*(column[order] for column in pairs))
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


def _in_batches(layout: PairLayout, pairs: Pairs) -> list[tuple[PairLayout, Pairs]]:
    dense = (layout.a.orbital.size * layout.b.orbital.size + layout.size // 4) * layout.size
    size = len(pairs.first)
    count = max(1, -(-size * dense // _BATCH_NUMBERS))
    step = padded(max(1, -(-size // count)))
    starts = range(0, size, step)
    return [
        (layout, Pairs(*(column[start : start + step] for column in pairs))) for start in starts
    ]
