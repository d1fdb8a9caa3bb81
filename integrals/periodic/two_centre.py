"""Two-centre integrals between bases on the same atoms, of a crystal or a molecule alike."""

from __future__ import annotations

import numpy as np

from integrals.arrays import Floats
from integrals.basis import Basis
from integrals.layouts import PRECISION, two_centre
from integrals.periodic.kpoints import KPoints
from integrals.periodic.supercell import Supercell
from integrals.shg.driver import Blocks, two_centre_gradients
from integrals.shg.neighbours import Kinds, Pairs
from integrals.shg.operators import Operator
from integrals.shg.pairs import PairGroup, Sites
from integrals.shg.two_centre import Use, plan_pair

_GRADIENT_PRECISION = 100 * PRECISION


def matrix_at(kpoints: KPoints, operator: Operator, a: Basis, b: Basis | None = None) -> Floats:
    """The matrix of a short-ranged operator at the k-points."""
    supercell = kpoints.supercell
    if not supercell.is_periodic:
        return two_centre(operator, a, b, False, {})
    waves = 2 * np.pi * kpoints.fractions @ np.linalg.inv(supercell.vectors).T
    lattice, at = supercell.lattice.vectors, waves if supercell.size > 1 else None
    return two_centre(operator, a, b, False, {"lattice": lattice, "kpoints": at})


def matrix_of(supercell: Supercell, operator: Operator, a: Basis) -> Floats:
    """The same as real blocks."""
    kpoints = KPoints(supercell)
    return kpoints.from_k(matrix_at(kpoints, operator, a))


def gradient_of(
    supercell: Supercell, operator: Operator, a: Basis, b: Basis, weights: Floats
) -> Floats:
    """That of Σ weights · (a|O|b), for real blocks of weights."""
    if not supercell.is_periodic:
        return np.add(*two_centre_gradients(operator, a, b, weights))
    listed = [
        supercell.pairs(a.centres, first, second.copy(), kinds.reach(supercell.lattice))
        for left, first in zip(a.kinds, a.members, strict=True)
        for right, second in zip(b.kinds, b.members, strict=True)
        if (kinds := Kinds(operator, left, right, True, _GRADIENT_PRECISION)).size
    ]
    return PairBlocks(supercell, a, b, joined(listed), supercell.size).gradient(
        operator, Use.WEIGH, weights
    )


def joined(lists: list[Pairs]) -> Pairs:
    """Several lists of pairs as one."""
    none = Pairs(*np.empty((2, 0), dtype=np.int64), cells=np.empty((0, 3), dtype=np.int64))  # type: ignore[misc]
    return Pairs(*map(np.concatenate, zip(none, *lists, strict=True)))


class PairBlocks:
    """The engine's blocks for listed pairs of a crystal. Columns are those of `cells` cells."""

    def __init__(
        self, supercell: Supercell, a: Basis, b: Basis, pairs: Pairs, cells: int = 1
    ) -> None:
        self._supercell, self._pairs, self._centres, count = supercell, pairs, a.centres, a.n_atoms
        # Each pair gets an atom of b to itself. The engine knows an atom with itself by its number.
        places = np.vstack([b.centres, b.centres[pairs.second] + pairs.cells @ supercell.vectors])
        columns = b.offsets[pairs.second] + supercell.classes(pairs.cells) * b.size * (cells > 1)
        offsets = np.concatenate([b.offsets[:-1], columns, [cells * b.size]])
        places.flags.writeable = False  # as the kernel was compiled for
        self._sites = Sites(a.centres, places, a.offsets, offsets)
        r2 = np.square(supercell.bonds(a.centres, pairs)).sum(axis=1)
        atoms = np.column_stack(
            [pairs.first, np.where(r2, count + np.arange(len(r2)), pairs.first)]
        )
        kinds = a.kind_of_atom[pairs.first] * len(b.kinds) + b.kind_of_atom[pairs.second]
        self._groups = []
        for kind in np.unique(kinds).tolist():
            left, right, chosen = (
                a.kinds[kind // len(b.kinds)],
                b.kinds[kind % len(b.kinds)],
                kinds == kind,
            )
            if left.size and right.size:
                self._groups.append(PairGroup(left, right, atoms[chosen], r2[chosen]))

    def blocks(self, operator: Operator, deriv: bool = False) -> Blocks:
        """Those of one operator."""
        return Blocks(self._sites, self._groups, lambda a, b: plan_pair(operator, a, b, deriv))

    def gradient(self, operator: Operator, use: Use, weights: Floats) -> Floats:
        """That of the weighted sum of all their integrals."""
        by_bond = self.blocks(operator, deriv=True).gradients(use, weights)[1][len(self._centres) :]
        return self._supercell.pair_gradient(self._centres, self._pairs, by_bond)
