"""The smooth and the compact part of an auxiliary basis, each over Gaussians of its own."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from integrals import Basis
from integrals.arrays import Floats
from integrals.shells import AtomBasis, RadialFunction
from lri.pairs.layout import charges_of


class Part(NamedTuple):
    """Uncontracted functions with the weight 1, and the matrix that expands each f in them."""

    basis: Basis
    expansion: sparse.csr_array


class Split(NamedTuple):
    """Both parts, with each function's charge and the integral of its compact part's potential."""

    smooth: Part
    compact: Part
    charges: Floats
    potential_integrals: Floats

    @staticmethod
    def of(aux: Basis, beta: float) -> Split:
        """The split at the exponent β."""
        smooth, compact, integrals = zip(
            *(split_atom(atom, beta) for atom in aux.atoms), strict=True
        )
        parts = (
            Part(
                Basis([kind for kind, _ in part], aux.centres),
                sparse.block_diag([matrix for _, matrix in part], "csr"),
            )
            for part in (smooth, compact)
        )
        charges = np.concatenate([charges_of(atom) for atom in aux.atoms])
        return Split(next(parts), next(parts), charges, np.concatenate(integrals))


Piece = tuple[AtomBasis, sparse.csr_array]


@lru_cache(maxsize=256)
def split_atom(atom: AtomBasis, beta: float) -> tuple[Piece, Piece, Floats]:
    """The same for one atom."""
    smooth, compact, integrals = [], [], np.zeros(atom.size)
    for (l, exponents, weights), start in zip(
        atom.functions, atom.packed.first_function, strict=False
    ):
        for alpha, weight in zip(exponents, weights, strict=True):
            wide = weight * (beta / alpha) ** (l + 1.5)
            if alpha <= beta:
                smooth.append((l, alpha, start, weight))
                continue
            smooth.append((l, beta, start, wide))
            compact += [(l, alpha, start, weight), (l, beta, start, -wide)]
            if l == 0:  # -(2π/3) ∫ r² (f - σ)
                integrals[start] += 0.5 * np.pi**2 * weight * alpha**-1.5 * (1 / beta - 1 / alpha)
    return _piece(smooth, atom.size), _piece(compact, atom.size), integrals


def _piece(terms: list[tuple[int, float, int, float]], size: int) -> Piece:
    shells = sorted({(l, alpha) for l, alpha, _, _ in terms})
    functions = AtomBasis.of(tuple(RadialFunction(l, (alpha,), (1.0,)) for l, alpha in shells))
    first, matrix = (
        dict(zip(shells, functions.packed.first_function, strict=False)),
        np.zeros((functions.size, size)),
    )
    for l, alpha, start, weight in terms:
        m = np.arange(2 * l + 1)
        matrix[first[l, alpha] + m, start + m] += weight
    return functions, sparse.csr_array(matrix)
