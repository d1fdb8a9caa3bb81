"""The local fit of a whole molecule."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.basis import BasisLike, as_basis
from integrals.compiled.sharing import add_blocks
from integrals.library import BasisSetError
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import parallel_map, serial_blas, share
from integrals.periodic import MOLECULE, Supercell
from lri.auxiliary import AuxiliaryLike, auxiliary_basis
from lri.cache import Cache
from lri.fields import Fields
from lri.pairs.batch import PairBatch
from lri.pairs.layout import charges_of
from lri.pairs.screening import list_pairs


class LocalFit:
    """Expands each product of two orbital functions in the auxiliary functions of its two atoms.

    Args:
        basis: the orbital basis, as a `Basis` or a PySCF `Mole`.
        aux: anything that `auxiliary_basis` takes.
        threshold: a pair of atoms is left out when all its overlaps are below this.
        regularisation: added to the diagonal of each pair's metric.
        memory: the bytes that the solved fits may take. The rest is solved anew at each use.
        cache: a folder that keeps the solved fits between runs.
        ranks: the MPI processes among which the pairs are dealt out.
        supercell: a crystal's. Matrices are then real blocks, as `integrals.periodic` describes.

    Attributes:
        basis, auxiliary: the two bases.
        pairs: the (n, 2) atom pairs that are fitted, each atom with itself included.
        ranks: as given. What a method gives pair by pair is this rank's share.
    """

    def __init__(
        self,
        basis: BasisLike,
        aux: AuxiliaryLike = "normal",
        *,
        threshold: float = 1e-10,
        regularisation: float = 1e-8,
        memory: float = math.inf,
        cache: Cache | str | PathLike[str] | None = None,
        ranks: Ranks = ALONE,
        supercell: Supercell = MOLECULE,
    ) -> None:
        if not (0 <= threshold < 1 and 0 <= regularisation < math.inf):
            raise ValueError(
                "threshold must lie in [0, 1), and regularisation must not be negative"
            )
        self.basis = as_basis(basis)
        self.auxiliary = auxiliary_basis(self.basis, aux)
        for symbol, orbital, functions in zip(
            self.basis.symbols, self.basis.atoms, self.auxiliary.atoms, strict=True
        ):
            if orbital.size and 0 not in functions.packed.l:
                raise BasisSetError(
                    f"the auxiliary set of {symbol} has no s function to hold charge"
                )
        listed = list_pairs(self.basis, self.auxiliary, threshold, supercell)
        self.pairs = np.concatenate([np.column_stack(pairs[:2]) for _, pairs in listed])
        sizes = [len(pairs.first) * layout.tensor_size for layout, pairs in listed]
        self.ranks, self.supercell = ranks, supercell
        self._batches = [
            PairBatch(layout, pairs, self.basis, self.auxiliary, regularisation, supercell)
            for layout, pairs in ranks.own(listed, sizes)
        ]
        fitting = np.cumsum([batch.tensor_bytes for batch in self._batches]) <= memory
        store = cache if isinstance(cache, Cache) else Cache(cache)
        with serial_blas():
            parallel_map(lambda batch: batch.keep(store), self._batches[: int(fitting.sum())])
        store.trim()

    @property
    def nbytes(self) -> int:
        """The memory that the solved fits take in this process."""
        return sum(batch.tensor_bytes for batch in self._batches if batch.tensors)

    @cached_property
    def charges(self) -> Floats:
        """The integral of each auxiliary function: `charges @ coefficients` counts electrons."""
        return np.concatenate([charges_of(atom) for atom in self.auxiliary.atoms])

    def coefficients(self, density_matrix: ArrayLike, on_site: bool = True) -> Floats:
        """The c in Σ_ab D_ab a·b ≈ Σ_P c_P f_P. The two matrices of an open shell are added.

        Without `on_site`, the products within each atom are left out.
        """
        both = self._with_transpose(density_matrix)
        chosen = [batch for batch in self._batches if on_site or not batch.layout.on_site]

        def fit(batches: Iterator[PairBatch]) -> Floats:
            total = np.zeros(self.auxiliary.size)
            for batch in batches:
                np.add.at(total, batch.functions.ravel(), batch.fit(batch.blocks_of(*both)).ravel())
            return total

        with serial_blas():
            return self.ranks.sum(np.sum(share(fit, chosen), axis=0))

    def matrix(self, potential: ArrayLike) -> Floats:
        """The matrix ∫ a v b of a potential v, given ∫ f_P v. The transpose of `coefficients`."""
        vector = self._vector(potential)
        half = np.zeros((self.basis.size, self.supercell.size * self.basis.size))

        def add(batch: PairBatch) -> None:
            blocks = batch.project(vector[batch.functions] / (1 + batch.layout.on_site))
            add_blocks(blocks, batch.rows, batch.columns, half)

        with serial_blas():
            parallel_map(add, self._batches)
        return self.ranks.sum(self.supercell.add_transpose(half))

    def gradient(self, density_matrix: ArrayLike, potential: ArrayLike) -> Floats:
        """The gradient by the atoms of `potential @ coefficients(density_matrix)`."""
        both, vector = self._with_transpose(density_matrix), self._vector(potential)

        def differentiate(batches: Iterator[PairBatch]) -> Floats:
            gradient = self.supercell.zero_gradient(self.basis.n_atoms)
            for batch in batches:
                by_second = batch.gradient(batch.blocks_of(*both), vector[batch.functions])
                gradient += self.supercell.pair_gradient(self.basis.centres, batch.pairs, by_second)
            return gradient

        with serial_blas():
            bonds = [batch for batch in self._batches if not batch.layout.on_site]
            return self.ranks.sum(np.sum(share(differentiate, bonds), axis=0))

    def pair_coefficients(self, density_matrix: ArrayLike) -> Iterator[tuple[Indices, Floats]]:
        """Each pair's atoms and its own share of `coefficients`, over the functions of both."""
        both = self._with_transpose(density_matrix)
        for batch in self._batches:
            yield from zip(batch.atoms, batch.fit(batch.blocks_of(*both)), strict=True)

    def pair_tensors(self) -> Iterator[tuple[Indices, Floats]]:
        """Each pair's atoms and the fits C[a, b, P] of its products, over the functions of both."""
        for batch in self._batches:
            yield from zip(batch.atoms, batch.dense(), strict=True)

    def condition_number(self) -> float:
        """The worst of the pairs' regularised metrics."""
        return max(float(batch.condition_numbers().max()) for batch in self._batches)

    def density(self, coefficients: ArrayLike, points: ArrayLike) -> Floats:
        """The fitted density at points of shape (..., 3), in bohr."""
        return self._fields.at_points(self._vector(coefficients), points)[0]

    def potential(self, coefficients: ArrayLike, points: ArrayLike) -> Floats:
        """The Coulomb potential ∫ ρ̃(r') / |r - r'| of the fitted density at the points."""
        return self._fields.at_points(self._vector(coefficients), points)[1]

    @cached_property
    def _fields(self) -> Fields:
        if self.supercell.is_periodic:
            raise ValueError("the fit of a crystal is evaluated by lri.ewald.PeriodicFields")
        return Fields(self.auxiliary)

    def _with_transpose(self, density_matrix: ArrayLike) -> tuple[Floats, Floats]:
        matrix, shape = (
            np.asarray(density_matrix),
            (self.basis.size, self.supercell.size * self.basis.size),
        )
        if matrix.shape not in {shape, (2, *shape)}:
            raise ValueError(f"expected a density matrix of shape {shape}, not {matrix.shape}")
        if not np.isfinite(matrix.sum()):
            raise ValueError("the density matrix holds NaN or infinity")
        matrix = (matrix.sum(axis=0) if matrix.ndim == 3 else matrix).real
        return matrix, self.supercell.transposed(matrix)

    def _vector(self, values: ArrayLike) -> Floats:
        vector = np.asarray(values, dtype=float)
        if vector.shape != (self.auxiliary.size,) or not np.isfinite(vector).all():
            raise ValueError(f"expected {self.auxiliary.size} finite numbers, one per function")
        return vector
