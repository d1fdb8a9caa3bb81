"""The three questions of linear response, each solved within a subspace and then searched."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from integrals.arrays import Floats
from scf.errors import InputError
from scf.response.casida import Casida
from scf.response.davidson import Davidson, Step, Subspace

FREE = 1e-3
"""In hartree: a curvature so little below zero is that of a free rotation."""

_CURVATURE_RESIDUAL = 2e-3  # hartree; only the sign is wanted
_SOFT = 0.01  # hartree: the cheap kernels are right about the sign of a larger curvature


def excitations(
    casida: Casida, count: int, tda: bool, cycles: int, span: Floats | None = None
) -> Iterator[Step]:
    """The lowest excitations, with X² - Y² = 1. An imaginary frequency is given as negative."""
    limits = casida.model.system.thresholds
    products, parts = (casida.a_alone, 1) if tda else (casida.a_and_b, 2)
    search = Davidson(products, parts, casida.diagonal, limits, cycles)
    return search.lowest_roots(_eigenvectors if tda else _paired_roots, count, span)


def lowest_curvature(casida: Casida, cycles: int) -> Iterator[Step]:
    """The lowest eigenvalue of A + B."""
    limits = dataclasses.replace(
        casida.model.system.thresholds, response_residual=_CURVATURE_RESIDUAL
    )
    search = Davidson(casida.a_plus_b, 1, casida.diagonal, limits, cycles, _SOFT)
    return search.lowest_roots(_eigenvectors, 1)


def driven(casida: Casida, sources: Floats, frequency: float, cycles: int) -> Iterator[Step]:
    """X and Y in fields with the elements `sources`. In a static one they are equal, and one."""
    products, parts = (casida.a_and_b, 2) if frequency else (casida.a_plus_b, 1)

    def solve(space: Subspace) -> tuple[Floats, Floats]:
        (matrix, *coupling), shift = space.matrices(), frequency * np.eye(space.size)
        if coupling:
            matrix = np.block([[matrix - shift, *coupling], [*coupling, matrix + shift]])
        found = np.linalg.lstsq(matrix, np.tile(space.vectors @ sources.T, (parts, 1)), 1e-12)[0]
        return np.full(len(sources), frequency), found.T.reshape(len(sources), parts, -1)

    search = Davidson(products, parts, casida.diagonal, casida.model.system.thresholds, cycles)
    return search.answers(solve, sources, frequency)


def _eigenvectors(space: Subspace) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(space.matrices()[0])
    return values, vectors.T[:, None]


def _factor(matrix: Floats) -> Floats:
    """L with LLᵀ = matrix. A free rotation gets a trace of curvature."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(1e-10))


def _paired_roots(space: Subspace) -> tuple[Floats, Floats]:
    """With A - B = LLᵀ, the ω² are the eigenvalues of Lᵀ(A + B)L, and X + Y is L times a vector.

    If A - B is not positive, A + B takes its place, which changes the sign of Y.
    """
    a, b = space.matrices()
    lowest = {sign: np.linalg.eigvalsh(a - sign * b)[0] for sign in (1, -1)}
    sign = 1 if lowest[1] > min(lowest[-1], 0) else -1
    if lowest[sign] < -FREE:
        raise InputError(
            "the ground state is unstable to both real and complex rotations, so its excitations "
            "are complex; use --stability to find a lower state, or --tda"
        )
    root = _factor(a - sign * b)
    squares, vectors = np.linalg.eigh(root.T @ (a + sign * b) @ root)
    sizes = np.maximum(abs(squares), 1e-20) ** 0.5
    plus = (root @ vectors / sizes**0.5).T
    minus = (np.linalg.solve(root.T, vectors) * sizes**0.5).T
    return np.copysign(sizes, squares), np.stack([plus + minus, sign * (plus - minus)], axis=1) / 2
