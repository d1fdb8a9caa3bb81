"""Spherical charges on the atoms of a basis, and the matrix of their potential."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrals.arrays import Floats
from integrals.basis import Basis
from integrals.compiled.lanes import WIDTH, aligned_empty
from integrals.compiled.ranks import ALONE, Ranks
from integrals.compiled.threads import parallel_map, share
from integrals.flat import FlatBasis, starts_of
from integrals.harmonics import shell_of, sphere_quadrature
from integrals.points import compact_groups
from integrals.potential.hermite import COUNT, MAX_DEGREE, POWERS, Sources
from integrals.potential.kernels import CartesianShells, Workspace, gradient_rows, potential_rows


class SphericalCharge(NamedTuple):
    """A sum of normalised Gaussians with ascending exponents. An infinite one is a point."""

    exponents: tuple[float, ...]
    charges: tuple[float, ...]


class SphericalPotential:
    """Integrals ∫ a v b over `basis`, where v is the potential of one charge on each atom."""

    def __init__(self, basis: Basis, ranks: Ranks = ALONE) -> None:
        if 2 * basis.max_l >= MAX_DEGREE:
            raise ValueError(f"potential matrices go up to l = 6, not {basis.max_l}")
        flat = FlatBasis.of(basis)
        shell = np.repeat(np.arange(len(flat.l)), np.diff(flat.first_term))
        weights = np.zeros((len(flat.l), np.diff(flat.first_exponent).max()))
        np.add.at(weights, (shell, flat.primitive), flat.weight)
        largest = np.zeros(len(flat.exponents))
        np.maximum.at(
            largest, flat.first_exponent[flat.atom[shell]] + flat.primitive, abs(flat.weight)
        )
        first = starts_of((flat.l + 1) * (flat.l + 2) // 2)
        self._shells = CartesianShells(flat, first, weights, largest)
        self._harmonics = sparse.block_diag([_monomial_weights(l) for l in flat.l.tolist()], "csr")
        rows = range(basis.n_atoms - 1, -1, -1)  # the longest first
        self._atoms = ranks.own(rows, (np.diff(basis.offsets) * basis.offsets[1:])[::-1])
        self._ranks = ranks
        self._atom_of = np.repeat(np.arange(basis.n_atoms), np.diff(basis.offsets))

    def matrix(self, charges: Sequence[SphericalCharge]) -> Floats:
        """The matrix for these charges."""
        sources = self._batched(charges)
        cartesian = np.zeros((self._harmonics.shape[1],) * 2)
        parallel_map(
            lambda a: potential_rows(self._shells, sources, a, _workspace(), cartesian), self._atoms
        )
        lower = self._ranks.sum(self._harmonics @ cartesian @ self._harmonics.T)
        return np.where(self._atom_of[:, None] >= self._atom_of, lower, lower.T)

    def gradient(self, charges: Sequence[SphericalCharge], density: Floats) -> Floats:
        """The (n_atoms, 3) gradient of Σ density · matrix, for a symmetric `density`."""
        sources = self._batched(charges)
        cartesian = np.ascontiguousarray(self._harmonics.T @ density @ self._harmonics)

        def differentiate(atoms: Iterator[int]) -> Floats:
            gradient, work = np.zeros((len(charges), 3)), _workspace()
            for a in atoms:
                gradient_rows(self._shells, sources, a, work, cartesian, gradient)
            return gradient

        return self._ranks.sum(np.sum(share(differentiate, self._atoms), axis=0))

    def _batched(self, charges: Sequence[SphericalCharge]) -> Sources:
        centres, batches = self._shells.flat.centres, []
        for kind in dict.fromkeys(charge for charge in charges if any(charge.charges)):
            alike = np.flatnonzero([charge == kind for charge in charges])
            batches += [(kind, alike[group]) for group in compact_groups(centres[alike], WIDTH)]
        atoms = np.array([np.resize(own, WIDTH) for _, own in batches], dtype=np.int64).reshape(
            -1, WIDTH
        )
        places = aligned_empty(len(batches), 4, WIDTH)
        places[:, :3] = centres[atoms].transpose(0, 2, 1)
        places[:, 3] = np.arange(WIDTH) < np.array([len(own) for _, own in batches])[:, None]
        return Sources(
            places=places,
            atoms=atoms,
            first=starts_of([len(kind.charges) for kind, _ in batches]),
            widths=np.array([1 / alpha for kind, _ in batches for alpha in kind.exponents]),
            charges=np.array([q for kind, _ in batches for q in kind.charges], dtype=float),
            remaining=np.array(
                [q for k, _ in batches for q in np.cumsum(k.charges[::-1])[::-1]], float
            ),
        )


def _workspace() -> Workspace:
    top = MAX_DEGREE // 2
    e = np.zeros((3, top + 2, top + 1, MAX_DEGREE + 1))
    return Workspace(np.zeros(3), e, np.zeros(COUNT), np.zeros(COUNT))


@cache
def _monomial_weights(l: int) -> sparse.coo_array:
    """The harmonics C_lm in terms of the monomials of degree l."""
    points, _, harmonics = sphere_quadrature(l)
    monomials = np.prod(points[:, None] ** POWERS[POWERS.sum(axis=1) == l], axis=2)
    weights = np.linalg.lstsq(monomials, harmonics[shell_of(l)].T)[0].T
    return sparse.coo_array(np.where(abs(weights) > 1e-10, weights, 0.0))
