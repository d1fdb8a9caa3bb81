"""The plane waves of a cell, and the Fourier transform of smooth functions on its atoms.

    ∫ exp(-iG·r) C_lm(r) exp(-αr²) = (π/α)^(3/2) (-i/2α)^l C_lm(G) exp(-G²/4α)

Fields are real, so only one of G and -G is kept, and each sum over them is 2 Re Σ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.flat import harmonic_slopes
from integrals.harmonics import harmonics_at
from integrals.machinery.threads import parallel_map, serial_blas
from integrals.periodic import Supercell
from integrals.shells import AtomBasis

_DECAY = 22.0  # the G²/4β at which the waves end
_USUAL_VOLUME = 6500.0  # bohr³; in a larger cell β falls below 1, so that the waves stay few
_CHUNK = 1024


class PlaneWaves:
    """Those up to the length `cutoff`, or else all that Gaussians up to the exponent `beta` need.

    Attributes:
        orders, vectors: each G in whole reciprocal vectors of the shortened lattice, and in bohr⁻¹.
        kernel, kernel_at_zero: that of the Coulomb interaction, over the volume.
    """

    def __init__(self, supercell: Supercell, cutoff: float | None = None) -> None:
        lattice = supercell.lattice
        self.supercell, self.volume = supercell, lattice.volume
        self.beta = round(min(1.0, (_USUAL_VOLUME / self.volume) ** 0.5), 2) or 0.01
        self.cutoff = cutoff = cutoff or np.sqrt(4 * self.beta * _DECAY)
        self.extents = (cutoff * np.linalg.norm(lattice.vectors, axis=1) / (2 * np.pi)).astype(int)
        orders = np.indices(2 * self.extents + 1).reshape(3, -1).T - self.extents
        orders = orders[len(orders) // 2 + 1 :]
        vectors = 2 * np.pi * orders @ lattice.reciprocal.T
        self.squares = np.square(vectors).sum(axis=1)
        kept = self.squares <= cutoff**2
        self.orders, self.vectors, self.squares = orders[kept], vectors[kept], self.squares[kept]
        self.kernel = 4 * np.pi / (self.volume * self.squares)
        self.kernel_at_zero = 1 / (np.pi * self.volume ** (1 / 3))  # that of a cube's longest wave

    def phases(self, centres: Floats) -> Floats:
        """exp(-iG·R) by atom and wave."""
        phases, places = (
            np.ones((len(centres), len(self.squares)), complex),
            (self.orders + self.extents).T.copy(),
        )
        fractions = centres @ self.supercell.lattice.reciprocal

        def fill(atom: int) -> None:
            for place, extent, along in zip(places, self.extents, fractions[atom], strict=True):
                phases[atom] *= np.exp(-2j * np.pi * along * np.arange(-extent, extent + 1))[place]

        parallel_map(fill, range(len(centres)))
        return phases

    def virial(self, terms: Floats) -> Floats:
        """That of Σ terms through the kernel alone, where each term is proportional to it."""
        along = self.vectors.T * (2 * terms / self.squares) @ self.vectors
        return along - terms.sum() * np.eye(3)


class Transform:
    """The Fourier coefficients ∫ exp(-iG·r) ρ of an expansion in uncontracted Gaussians."""

    def __init__(self, waves: PlaneWaves, basis: Basis) -> None:
        self._waves, self._basis = waves, basis
        self._chunks = [
            slice(start, start + _CHUNK) for start in range(0, len(waves.squares), _CHUNK)
        ]
        self._kinds = [
            _Kind(kind, basis.offsets[atoms], waves.phases(basis.centres[atoms]), atoms)
            for kind, atoms in zip(basis.kinds, basis.members, strict=True)
            if kind.size
        ]

        def fill(chunk: slice) -> None:
            harmonics = harmonics_at(basis.max_l, waves.vectors[chunk])
            for kind in self._kinds:
                kind.forms[:, chunk] = kind.radial(waves.squares[chunk]) * harmonics[kind.harmonic]

        parallel_map(
            fill,
            [
                slice(start, start + 8 * _CHUNK)
                for start in range(0, len(waves.squares), 8 * _CHUNK)
            ],
        )

    def __call__(self, coefficients: Floats) -> Floats:
        def on(chunk: slice) -> Floats:
            return np.sum([kind.transform(coefficients, chunk) for kind in self._kinds], axis=0)

        return np.concatenate(self._by_chunk(on))

    def adjoint(self, field: Floats) -> Floats:
        """The derivative of 2 Re Σ conj(field) · transform by the coefficients."""

        def on(chunk: slice) -> Floats:
            result = np.zeros(self._basis.size)
            for kind in self._kinds:
                result[kind.functions] = kind.adjoint(field, chunk)
            return result

        return 2 * np.sum(self._by_chunk(on), axis=0)

    def gradient(self, coefficients: Floats, field: Floats) -> Floats:
        """Its gradient. A strain changes each G, but not the phases."""
        waves, slopes = self._waves, harmonic_slopes(self._basis.max_l)

        def on(chunk: slice) -> Floats:
            gradient, vectors = np.zeros((self._basis.n_atoms + 3, 3)), waves.vectors[chunk]
            harmonics = harmonics_at(self._basis.max_l, vectors)
            for kind in self._kinds:
                by_atom = field[chunk, None].conj() * kind.by_atom(coefficients, chunk)
                gradient[kind.atoms] += by_atom.imag.T @ vectors
                for parity, part in kind.against(field, chunk):
                    by_form = coefficients[kind.functions[parity]] @ part.T
                    by_harmonic = by_form * kind.radial(waves.squares[chunk])[parity]
                    by_wave = np.einsum(
                        "pg,pxg->gx", by_harmonic, slopes[kind.harmonic[parity]] @ harmonics
                    )
                    inward = (0.5 / kind.exponents[parity]) @ (by_form * kind.forms[parity, chunk])
                    gradient[-3:] -= vectors.T @ (by_wave - inward[:, None] * vectors)
            return gradient

        return 2 * np.sum(self._by_chunk(on), axis=0)

    def _by_chunk(self, function: Callable[[slice], Floats]) -> list[Floats]:
        with serial_blas():
            return parallel_map(function, self._chunks)


class _Kind:
    """The atoms that have the same functions. Those of even l come first, and have real forms."""

    def __init__(self, kind: AtomBasis, offsets: Floats, phases: Floats, atoms: Floats) -> None:
        order, sizes = np.argsort(kind.function_l % 2, kind="stable"), 2 * kind.packed.l + 1
        within = np.arange(kind.size) - np.repeat(kind.packed.first_function[:-1], sizes)
        self.atoms, self.phases, self.functions = atoms, phases, order[:, None] + offsets
        self.l, self.harmonic = kind.function_l[order], (kind.function_l**2 + within)[order]
        self.exponents = np.repeat([f.exponents[0] for f in kind.functions], sizes)[order]
        self.forms: Floats = np.empty((kind.size, phases.shape[1]))
        even = np.count_nonzero(self.l % 2 == 0)
        self._parities = slice(even), slice(even, None)

    def radial(self, squares: Floats) -> Floats:
        """The form factors without their harmonics, and for odd l without the factor -i."""
        l, alpha = self.l, self.exponents
        scale = np.sqrt((2 * l + 1) / (4 * np.pi)) * (np.pi / alpha) ** 1.5 / (2 * alpha) ** l
        distinct, which = np.unique(alpha, return_inverse=True)
        gaussians = np.exp(np.maximum(-np.outer(0.25 / distinct, squares), -200))
        return ((-1.0) ** (l // 2) * scale)[:, None] * gaussians[which]

    def transform(self, coefficients: Floats, chunk: slice) -> Floats:
        """The Fourier coefficients. Real and imaginary parts lie in turn, for a real product."""
        terms = (coefficients[self.functions] @ self.phases[:, chunk].view(float)).view(complex)
        terms *= self.forms[:, chunk]
        even, odd = (terms[rows].sum(axis=0) for rows in self._parities)
        return even - 1j * odd

    def adjoint(self, field: Floats, chunk: slice) -> Floats:
        """Its transpose, by function and atom."""
        terms = self.forms[:, chunk] * field[chunk]
        terms[self._parities[1]] *= 1j
        return terms.view(float) @ self.phases[:, chunk].view(float).T

    def by_atom(self, coefficients: Floats, chunk: slice) -> Floats:
        """The (wave, atom) Fourier coefficients."""
        even, odd = (
            self.forms[rows, chunk].T @ coefficients[self.functions[rows]]
            for rows in self._parities
        )
        return (even - 1j * odd) * self.phases[:, chunk].T

    def against(self, field: Floats, chunk: slice) -> Iterator[tuple[slice, Floats]]:
        """The functions of each parity, and what multiplies their forms, by wave and atom."""
        product = field[chunk, None].conj() * self.phases[:, chunk].T
        return zip(
            self._parities, map(np.ascontiguousarray, (product.real, product.imag)), strict=True
        )
