"""The integrals (ab|1/r|P), contracted with a density matrix or with coefficients as they arise."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.lanes import WIDTH, aligned_empty, padded
from integrals.compiled.scratch import scratch
from integrals.flat import FlatBasis, starts_of
from integrals.harmonics import shell_of, sphere_quadrature
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map, thread_count
from integrals.potential import primitives
from integrals.potential.hermite import COUNT, MAX_DEGREE, POWERS
from integrals.potential.kernels import WORK_LANES, Batches, add_potentials, sum_densities
from integrals.potential.sources import Sources, amplitude_map, leibniz

_TASKS_PER_THREAD = 32
_BAND = 256
_NOTHING = np.empty(0)


class ThreeCentreCoulomb:
    """The products a·b of one basis in the Coulomb field of functions P on the same atoms.

    Each rank holds the products of some atoms. Nothing is stored that grows with the P. Products of
    primitives whose charge is below `negligible` are left out.
    """

    def __init__(self, basis: Basis, ranks: Ranks = ALONE, negligible: float = 1e-13) -> None:
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potential matrices go up to l = 6, not {basis.max_l}")
        self._basis, self._ranks, self._shells = basis, ranks, _cartesian_shells(basis)
        flat, self._negligible = self._shells.flat, negligible
        self._harmonics = sparse.block_diag([_monomial_weights(l) for l in flat.l.tolist()], "csr")
        rows = parallel_map(self._products_of, range(basis.n_atoms)[::-1])
        rows = ranks.own(rows, [len(row) for row in rows])
        self._products = np.concatenate([np.empty((0, 4), dtype=np.int64), *rows])
        ends = starts_of([len(row) for row in rows]).tolist()
        self._rows = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self._places, self._degrees, self._slots = _in_batches(flat, self._products)

    def matrix(self, sources: Basis, coefficients: Floats) -> Floats:
        """Σ_P (ab|P) c_P"""
        batches, places = self._layout(0)
        potentials, _ = self._potentials(batches, sources, coefficients, _NOTHING)
        cartesian = np.zeros((self._harmonics.shape[1],) * 2)
        self._by_row(places, primitives.to_matrix, potentials, cartesian)
        matrix = self._ranks.sum(_congruent(self._harmonics, cartesian))
        for own in self._basis.slices:
            matrix[: own.start, own] = matrix[own, : own.start].T
        return matrix

    def project(self, sources: Basis, density: Floats) -> Floats:
        """Σ_ab D_ab (ab|P), for a symmetric `density`."""
        batches, places = self._layout(0)
        densities = self._densities(batches, places, self._cartesian(density))
        flat, rule = Sources.of(sources), leibniz(2 * self._basis.max_l)
        maps = [amplitude_map(atom) for atom in sources.atoms]

        def of_atom(atom: int) -> Floats:
            sums = scratch("amplitude sums", WIDTH * maps[atom].shape[0])
            sums[:] = 0.0
            sum_densities(batches, flat, rule, atom, densities, _work(), sums)
            return sums.reshape(-1, WIDTH).sum(axis=1) @ maps[atom]

        return self._ranks.sum(np.concatenate(parallel_map(of_atom, range(sources.n_atoms))))

    def gradient(self, sources: Basis, coefficients: Floats, density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ D_ab (ab|P) c_P, for a symmetric `density`."""
        (batches, places), cartesian = self._layout(1), self._cartesian(density)
        densities = self._densities(batches, places, cartesian)
        potentials, gradient = self._potentials(batches, sources, coefficients, densities)

        def add_slopes(*arguments: Any) -> None:
            kernel: Callable[..., None] = primitives.add_slopes
            kernel(*arguments, gradient.own)

        self._by_row(places, add_slopes, potentials, cartesian, densities)
        return self._ranks.sum(gradient.total())

    def _products_of(self, atom: int) -> Indices:
        first = self._shells.flat.first_exponent
        room = np.empty(((first[atom + 1] - first[atom]) * first[atom + 1], 4), dtype=np.int64)
        return room[: primitives.list_products(self._shells, atom, self._negligible, room)].copy()

    def _layout(self, deriv: int) -> tuple[Batches, Indices]:
        """The batches with room for `deriv` degrees more, and each product's place in them."""
        top = self._degrees + deriv
        first = starts_of((top + 1) * (top + 2) * (top + 3) // 6)
        batch, lane = np.divmod(self._slots, WIDTH)
        return Batches(self._places, self._degrees, first), WIDTH * first[batch] + lane

    def _cartesian(self, density: Floats) -> Floats:
        return _congruent(self._harmonics.T.tocsr(), density)

    def _by_row(self, places: Indices, visit: Callable[..., None], *arrays: Floats) -> None:
        """Call a kernel of `primitives` on the products of each atom."""
        top = MAX_DEGREE // 2

        def run(row: slice) -> None:
            work = primitives.Workspace(
                np.zeros((3, top + 2, top + 1, MAX_DEGREE + 1)), np.zeros(COUNT)
            )
            visit(self._shells, self._products[row], places[row], work, *arrays)

        parallel_map(run, self._rows)

    def _densities(self, batches: Batches, places: Indices, cartesian: Floats) -> Floats:
        densities = _zeros(batches)
        self._by_row(places, primitives.from_matrix, cartesian, densities)
        return densities

    def _potentials(
        self, batches: Batches, sources: Basis, coefficients: Floats, densities: Floats
    ) -> tuple[Floats, ThreadSums]:
        """The potential on each Hermite Gaussian, and with `densities` the gradient by the P."""
        flat, rule = Sources.of(sources), leibniz(2 * self._basis.max_l + bool(len(densities)))
        atoms = zip(sources.atoms, sources.slices, strict=True)
        amplitudes = np.concatenate(
            [amplitude_map(atom) @ coefficients[own] for atom, own in atoms]
        )
        potentials, by_source = _zeros(batches), ThreadSums(sources.n_atoms, 3)
        step = len(batches.degrees) // (_TASKS_PER_THREAD * thread_count()) + 1

        def add(start: int) -> None:
            own = Batches(*(array[start : start + step] for array in batches))
            add_potentials(
                own, flat, rule, amplitudes, densities, _work(), potentials, by_source.own
            )

        parallel_map(add, range(0, len(batches.degrees), step)[::-1])  # high degrees first
        return potentials, by_source


def _congruent(left: sparse.csr_array, matrix: Floats) -> Floats:
    """left · matrix · leftᵀ, in bands, so that no further matrix is held."""
    result = np.empty((left.shape[0],) * 2)
    for start in range(0, len(result), _BAND):
        result[start : start + _BAND] = left[start : start + _BAND] @ matrix @ left.T
    return result


def _cartesian_shells(basis: Basis) -> primitives.CartesianShells:
    flat = FlatBasis.of(basis)
    shell = np.repeat(np.arange(len(flat.l)), np.diff(flat.first_term))
    weights = np.zeros((len(flat.l), np.diff(flat.first_exponent).max()))
    np.add.at(weights, (shell, flat.primitive), flat.weight)
    largest = np.zeros(len(flat.exponents))
    np.maximum.at(largest, flat.first_exponent[flat.atom[shell]] + flat.primitive, abs(flat.weight))
    first = starts_of((flat.l + 1) * (flat.l + 2) // 2)
    return primitives.CartesianShells(flat, first, weights, largest)


def _in_batches(flat: FlatBasis, products: Indices) -> tuple[Floats, Indices, Indices]:
    """The places and degrees of batches, and each product's lane among all.

    Those of one batch have the same degree, and as a rule a like width and the same nearest atom.
    """
    a, b, i, j = products.T
    alpha, beta = flat.exponents[i], flat.exponents[j]
    p, degrees = alpha + beta, flat.top_l[i] + flat.top_l[j]
    centres = flat.centres[a] + (beta / p)[:, None] * (flat.centres[b] - flat.centres[a])
    order = np.lexsort((np.where(alpha > beta, a, b), np.log2(np.minimum(p, 4)) // 1, degrees))
    slots, lanes = np.empty(len(p), dtype=np.int64), np.empty(0, dtype=np.int64)
    for degree in np.unique(degrees):
        alike = order[degrees[order] == degree]
        slots[alike] = len(lanes) + np.arange(len(alike))
        lanes = np.append(lanes, np.pad(alike, (0, padded(len(alike)) - len(alike)), "edge"))
    places = aligned_empty(len(lanes) // WIDTH, 4, WIDTH)
    places[:] = np.column_stack([centres, p])[lanes.reshape(-1, WIDTH)].mT
    return places, degrees[lanes[::WIDTH]], slots


def _zeros(batches: Batches) -> Floats:
    array = aligned_empty(WIDTH * int(batches.first[-1]))
    array[:] = 0.0
    return array


def _work() -> Floats:
    return scratch("derivatives", WIDTH * WORK_LANES)


@cache
def _monomial_weights(l: int) -> sparse.coo_array:
    """The harmonics C_lm in terms of the monomials of degree l."""
    points, _, harmonics = sphere_quadrature(l)
    monomials = np.prod(points[:, None] ** POWERS[POWERS.sum(axis=1) == l], axis=2)
    weights = np.linalg.lstsq(monomials, harmonics[shell_of(l)].T)[0].T
    return sparse.coo_array(np.where(abs(weights) > 1e-10, weights, 0.0))
