"""The linear maps of a batch of atom pairs: rotate to the bond frame, apply C, rotate back."""

from __future__ import annotations

import math

import numpy as np

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel
from integrals.harmonics import bond_frames, rotation_matrices
from integrals.periodic import Supercell
from integrals.shells import AtomBasis
from integrals.shg.neighbours import Pairs
from lri.cache import Cache
from lri.pairs.equations import metrics, pair_forces, solve_constrained, solve_pairs
from lri.pairs.layout import PairLayout


class PairBatch:
    """Atom pairs of the same two kinds.

    Attributes:
        atoms: (pair, 2) atom indices.
        rows, columns: (pair, function) the orbital functions of either atom, in the supercell.
        functions: (pair, function) the auxiliary functions of both atoms.
        tensors: the solved fits, or None if they are solved anew at each use.
    """

    def __init__(
        self,
        layout: PairLayout,
        pairs: Pairs,
        basis: Basis,
        aux: Basis,
        regularisation: float,
        supercell: Supercell,
    ) -> None:
        self.layout, self.pairs, self._regularisation = layout, pairs, regularisation
        self.atoms = atoms = np.column_stack(pairs[:2])
        self.tensors: list[Floats] | None = None
        bonds = supercell.bonds(basis.centres, pairs)
        self.distances = np.linalg.norm(bonds, axis=1)
        self._frames = bond_frames(bonds)
        a, b = layout.a, layout.b
        top = max(layout.top, a.orbital.max_l, b.orbital.max_l)
        by_l = rotation_matrices(top, self._frames)
        self._rotations = np.ascontiguousarray(
            np.hstack([one.reshape(len(bonds), -1) for one in by_l])
        )
        self._turn_a, self._turn_b = (_turn(kind.orbital, by_l) for kind in (a, b))

        self.rows = basis.offsets[atoms[:, :1]] + np.arange(a.orbital.size)
        self.columns = basis.offsets[atoms[:, 1:]] + np.arange(b.orbital.size)
        self.columns += basis.size * supercell.classes(pairs.cells)[:, None]
        on_a = aux.offsets[atoms[:, :1]] + np.arange(a.auxiliary.size)
        on_b = aux.offsets[atoms[:, 1:]] + np.arange(b.auxiliary.size)
        self.functions = on_a if layout.on_site else np.hstack([on_a, on_b])

    @property
    def tensor_bytes(self) -> int:
        """The memory that `tensors` takes."""
        return 8 * len(self.atoms) * self.layout.tensor_size

    def solve(self) -> list[Floats]:
        """The fits of all products, stored or new."""
        if self.tensors:
            return self.tensors
        _, first, same = np.unique(self.distances.round(10), return_index=True, return_inverse=True)
        if 2 * len(first) > len(same):
            return solve_pairs(self.layout, self.distances, self._regularisation)
        distinct = solve_pairs(self.layout, self.distances[first], self._regularisation)
        return [tensor[same] for tensor in distinct]

    def keep(self, cache: Cache) -> None:
        """Hold the fits in memory. They depend on the two kinds and the distances alone."""
        layout = self.layout
        kinds = [functions.digest for functions in (*layout.a, *layout.b)]
        content = [kinds, layout.on_site, self._regularisation, self.distances]
        (joined,) = cache.fetch(
            "pair-fits", content, lambda: [np.concatenate(self.solve(), axis=None)]
        )
        shapes = [(len(self.atoms), len(order.a), len(order.columns)) for order in layout.orders]
        parts = np.split(joined, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        self.tensors = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def blocks_of(self, matrix: Floats, transpose: Floats) -> Floats:
        """The (pair, a, b) weights of the products in a density matrix."""
        places = self.rows[:, :, None], self.columns[:, None]
        return (matrix[places] + transpose[places]) / (1 + self.layout.on_site)

    def fit(self, blocks: Floats) -> Floats:
        """The (pair, function) coefficients that fit Σ blocks · ab."""
        return self._from_bond_frame(self._fit_in_bond_frame(self._turned(blocks)))

    def project(self, potential: Floats) -> Floats:
        """The transpose of `fit`: (pair, a, b) integrals from those of the auxiliary functions."""
        layout, count = self.layout, len(self.atoms)
        by_order = self._to_bond_frame(potential)
        rows = np.empty((count, 2, layout.n_rows))
        for m, (order, tensor) in enumerate(zip(layout.orders, self.solve(), strict=True)):
            np.matmul(by_order[:, m, :, -tensor.shape[2] :], tensor.mT, out=rows[..., order.rows])
        blocks = (layout.decoupling @ rows.reshape(count, -1).T).T
        return self._turn_a.mT @ blocks.reshape(count, self.rows.shape[1], -1) @ self._turn_b

    def gradient(self, blocks: Floats, potential: Floats) -> Floats:
        """The derivative of `potential · fit(blocks)` by each pair's second atom."""
        layout, turned = self.layout, self._turned(blocks)
        given = self._to_bond_frame(potential)
        response = np.zeros_like(given)
        # Turning the bond mixes M with M + 1, so orders that no product holds respond too.
        for m, metric in enumerate(metrics(layout, self.distances, self._regularisation)):
            columns = layout.columns[m]
            right = given[:, m, :, -len(columns) :].mT
            solution, multiplier = solve_constrained(metric, right, layout.charges[columns], 0.0)
            response[:, m, :, -len(columns) :] = solution.mT
            if m == 0:
                multipliers = multiplier[:, 0]
        coefficients = self._from_bond_frame(self._fit_in_bond_frame(turned), rotate=False)
        response = self._from_bond_frame(response, rotate=False)
        forces = pair_forces(layout, self.distances, turned, coefficients, response, multipliers)
        return -np.einsum("pi,pij->pj", forces, self._frames)

    def dense(self) -> Floats:
        """The fit of every product in the molecule's frame, as (pair, a, b, function)."""
        layout, count = self.layout, len(self.atoms)
        products = layout.decoupling.shape[0]
        by_order = np.zeros((products, count, layout.top + 1, 2, layout.n_shells))
        for m, (order, tensor) in enumerate(zip(layout.orders, self.solve(), strict=True)):
            rows = tensor.transpose(1, 0, 2).reshape(len(order.a), -1)
            for part in range(2):
                coupling = layout.coupling[part * layout.n_rows :][order.rows].T
                by_order[:, :, m, part, -tensor.shape[2] :] = (coupling @ rows).reshape(
                    products, count, -1
                )
        turned = self._from_bond_frame(by_order).transpose(1, 0, 2)
        half = self._turn_a.mT @ turned.reshape(count, self.rows.shape[1], -1)
        return self._turn_b.mT[:, None] @ half.reshape(*half.shape[:2], -1, layout.size)

    def condition_numbers(self) -> Floats:
        """Those of each pair's metric s + ε."""
        blocks = metrics(self.layout, self.distances, self._regularisation)
        values = np.hstack([np.linalg.eigvalsh(metric) for metric in blocks])
        return values.max(axis=1) / abs(values).min(axis=1)

    def _turned(self, blocks: Floats) -> Floats:
        return self._turn_a @ blocks @ self._turn_b.mT

    def _fit_in_bond_frame(self, turned: Floats) -> Floats:
        layout, count = self.layout, len(self.atoms)
        rows = np.ascontiguousarray((layout.coupling @ turned.reshape(count, -1).T).T)
        rows = rows.reshape(count, 2, -1)
        by_order = np.zeros((count, layout.top + 1, 2, layout.n_shells))
        for m, (order, tensor) in enumerate(zip(layout.orders, self.solve(), strict=True)):
            np.matmul(rows[..., order.rows], tensor, out=by_order[:, m, :, -tensor.shape[2] :])
        return by_order

    def _to_bond_frame(self, vectors: Floats) -> Floats:
        layout = self.layout
        by_order = np.zeros((len(vectors), (2 * layout.top + 2) * layout.n_shells))
        _rotate(
            self._rotations, layout.l, layout.places, np.ascontiguousarray(vectors), by_order, False
        )
        return by_order.reshape(len(vectors), -1, 2, layout.n_shells)

    def _from_bond_frame(self, by_order: Floats, rotate: bool = True) -> Floats:
        """From (..., pair, M, cosine or sine, shell) to (..., pair, function)."""
        layout, rows = self.layout, by_order.reshape(-1, math.prod(by_order.shape[-3:]))
        vectors = np.zeros((len(rows), layout.size)) if rotate else rows[:, layout.places]
        if rotate:
            _rotate(self._rotations, layout.l, layout.places, vectors, rows, True)
        return vectors.reshape(*by_order.shape[:-3], -1)


@kernel
def _rotate(
    rotations: Floats, l: Indices, places: Indices, vectors: Floats, by_order: Floats, back: bool
) -> None:
    """Add each vector in its pair's bond frame to `by_order`, or the other way `back`."""
    for n in range(len(vectors)):
        vector, turned, start = vectors[n], by_order[n], 0
        while start < len(l):
            size = 2 * l[start] + 1
            rotation = rotations[
                n % len(rotations), l[start] * (4 * l[start] * l[start] - 1) // 3 :
            ]
            for i in range(size):
                place, value = np.uint64(places[start + i]), 0.0
                for j in range(size):
                    if back:
                        vector[np.uint64(start + j)] += (
                            rotation[np.uint64(i * size + j)] * turned[place]
                        )
                    else:
                        value += rotation[np.uint64(i * size + j)] * vector[np.uint64(start + j)]
                turned[place] += value
            start += size


def _turn(atom: AtomBasis, rotations: list[Floats]) -> Floats:
    """The block-diagonal matrices that take an atom's functions to the bond frames."""
    matrices = np.zeros((len(rotations[0]), atom.size, atom.size))
    for l, start in zip(atom.packed.l, atom.packed.first_function, strict=False):
        matrices[:, start : start + 2 * l + 1, start : start + 2 * l + 1] = rotations[l]
    return matrices
