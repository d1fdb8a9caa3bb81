"""The products a·b of one basis as Hermite Gaussians: from a matrix to them, and back."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from integrals.arrays import Floats, Indices
from integrals.basis import Basis
from integrals.compiled.lanes import WIDTH, aligned_empty
from integrals.flat import FlatBasis, starts_of
from integrals.harmonics import monomial_weights
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import ThreadSums, parallel_map, thread_count, threads
from integrals.potential import primitives
from integrals.potential.hermite import COUNT, MAX_DEGREE
from integrals.shells import AtomBasis

_TASKS_PER_THREAD = 16
_FEW_ATOMS = 30  # whose products are listed before another thread has woken
_BAND = 128  # rows


class Batches(NamedTuple):
    """Gaussian charges, of which each stands for its Hermite Gaussians up to some degree."""

    places: Floats  # [batch, (x, y, z, exponent), lane]
    degrees: Indices
    first: Indices  # per batch: its Hermite Gaussians, in `Lanes`


class Products:
    """Those products of primitives whose charge may reach `negligible`. Each rank holds some."""

    def __init__(self, basis: Basis, ranks: Ranks = ALONE, negligible: float = 1e-13) -> None:
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potential matrices go up to l = 6, not {basis.max_l}")
        self.basis, self.ranks, self.shells = basis, ranks, _cartesian_shells(basis)
        first = self.shells.flat.first_exponent
        kinds = [_harmonics_of(kind) for kind in basis.kinds]
        self._harmonics = _block_diagonal([kinds[kind] for kind in basis.kind_of_atom])

        def of_atom(atom: int) -> Indices:
            room = np.empty(((first[atom + 1] - first[atom]) * first[atom + 1], 4), dtype=np.int64)
            return room[: primitives.list_products(self.shells, atom, negligible, room)].copy()

        with threads(1 if basis.n_atoms < _FEW_ATOMS else None):
            rows = parallel_map(of_atom, range(basis.n_atoms)[::-1])
        rows = ranks.own(rows, [len(row) for row in rows])
        self.list = np.concatenate([np.empty((0, 4), dtype=np.int64), *rows])
        ends = starts_of([len(row) for row in rows]).tolist()
        self.rows = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self.places, self.degrees, self.slots = _in_batches(self.shells.flat, self.list)

    def cartesian(self, matrix: Floats) -> Floats:
        """A density matrix over the Cartesian functions."""
        return _congruent(self._harmonics.T.tocsr(), matrix)

    def spherical(self, cartesian: Floats) -> Floats:
        """The sum of all ranks' integrals, over the functions of the basis."""
        return self.ranks.sum(_congruent(self._harmonics, cartesian))

    def empty_cartesian(self, *shape: int) -> Floats:
        """Zeros for matrices over the Cartesian functions."""
        return np.zeros((*shape, *2 * self._harmonics.shape[1:]))


class Expansion:
    """One number for each Hermite Gaussian of the products, with room for `deriv` degrees more."""

    def __init__(self, products: Products, deriv: int = 0) -> None:
        top = products.degrees + deriv
        first = starts_of((top + 1) * (top + 2) * (top + 3) // 6)
        batch, lane = np.divmod(products.slots, WIDTH)
        self._products, self._places = products, WIDTH * first[batch] + lane
        self.batches = Batches(products.places, products.degrees, first)

    def zeros(self) -> Floats:
        """An aligned array of such numbers."""
        array = aligned_empty(WIDTH * int(self.batches.first[-1]))
        array[:] = 0.0
        return array

    def portions(self) -> list[Batches]:
        """The batches in tasks for the threads, high degrees first."""
        count = len(self.batches.degrees)
        step = count // (_TASKS_PER_THREAD * thread_count()) + 1
        starts = range(0, count, step)[::-1]
        return [
            Batches(*(array[start : start + step] for array in self.batches)) for start in starts
        ]

    def densities(self, cartesian: Floats) -> Floats:
        """The coefficients of a symmetric density matrix."""
        densities = self.zeros()
        self._by_row(primitives.from_matrix, cartesian, densities)
        return densities

    def matrix(self, potentials: Floats) -> Floats:
        """The matrix of a potential, from its integrals with the Hermite Gaussians."""
        cartesian = self._products.empty_cartesian()
        self._by_row(primitives.to_matrix, potentials, cartesian)
        matrix = self._products.spherical(cartesian)
        for on_atom in self._products.basis.slices:
            matrix[: on_atom.start, on_atom] = matrix[on_atom, : on_atom.start].T
        return matrix

    def slope_matrices(self, potentials: Floats) -> Floats:
        """Its three derivatives by the centre of the first function."""
        cartesian = self._products.empty_cartesian(3)
        self._by_row(primitives.to_slopes, potentials, cartesian)
        return np.array([self._products.spherical(of_axis) for of_axis in cartesian])

    def gradient(self, potentials: Floats, cartesian: Floats, densities: Floats) -> Floats:
        """This rank's part of the gradient of a density's energy in a fixed potential."""
        gradient = ThreadSums(self._products.basis.n_atoms, 3)

        def add_slopes(*arguments: Any) -> None:
            kernel: Callable[..., None] = primitives.add_slopes
            kernel(*arguments, gradient.local)

        self._by_row(add_slopes, potentials, cartesian, densities)
        return gradient.total()

    def _by_row(self, visit: Callable[..., None], *arrays: Floats) -> None:
        """Call a kernel of `primitives` on the products of each atom."""
        top, products = MAX_DEGREE // 2, self._products

        def run(row: slice) -> None:
            work = primitives.Workspace(
                np.zeros((3, top + 2, top + 1, MAX_DEGREE + 1)), np.zeros(COUNT)
            )
            visit(products.shells, products.list[row], self._places[row], work, *arrays)

        parallel_map(run, products.rows)


@lru_cache(maxsize=256)
def _harmonics_of(atom: AtomBasis) -> sparse.csr_array:
    """An atom's harmonics in terms of monomials."""
    blocks = [monomial_weights(l) for l in atom.packed.l.tolist()]
    return sparse.csr_array(block_diag(np.zeros((0, 0)), *blocks))


def _block_diagonal(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """SciPy's own function takes a tenth of a millisecond for each block."""
    widths = starts_of([block.shape[1] for block in blocks])
    columns = [block.indices + start for block, start in zip(blocks, widths, strict=False)]
    first = starts_of(np.concatenate([np.diff(block.indptr) for block in blocks]))
    entries = np.concatenate([block.data for block in blocks]), np.concatenate(columns), first
    return sparse.csr_array(entries, (len(first) - 1, widths[-1]))


def _congruent(left: sparse.csr_array, matrix: Floats) -> Floats:
    """left · matrix · leftᵀ, in bands, so that no further matrix is held."""
    result = np.empty((left.shape[0],) * 2)

    def fill(start: int) -> None:
        rows = left if len(result) <= _BAND else left[start : start + _BAND]
        result[start : start + _BAND] = (left @ (rows @ matrix).T).T

    parallel_map(fill, range(0, len(result), _BAND))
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
    a, b, i, j = products.T.copy()
    alpha, beta = flat.exponents[i], flat.exponents[j]
    p, degrees = alpha + beta, flat.top_l[i] + flat.top_l[j]
    nearest = np.where(alpha > beta, a, b).astype(np.min_scalar_type(len(flat.centres)))
    widths = np.frexp(np.minimum(p, 4))[1].astype(np.int16)  # short keys are sorted by radix
    order, counts = np.lexsort((nearest, widths, degrees.astype(np.int8))), np.bincount(degrees)
    first, lengths = starts_of(counts), -(-counts // WIDTH)
    gaps = WIDTH * starts_of(lengths)[:-1] - first[:-1]
    slots = np.empty(len(p), dtype=np.int64)
    slots[order] = np.arange(len(p)) + np.repeat(gaps, counts)
    lanes = order[np.repeat(first[1:] - 1, WIDTH * lengths)]  # spare ones repeat the last
    lanes[slots], share = np.arange(len(p)), beta / p
    places = aligned_empty(len(lanes) // WIDTH, 4, WIDTH)
    for axis, quantity in enumerate([*(x[a] + share * (x[b] - x[a]) for x in flat.centres.T), p]):
        places[:, axis] = quantity[lanes].reshape(-1, WIDTH)
    return places, np.repeat(np.arange(len(counts)), lengths), slots
