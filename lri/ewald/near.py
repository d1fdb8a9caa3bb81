"""The short-ranged part (f|f) - (σ|σ) of a crystal's V, stored as one block per pair of atoms."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.machinery.threads import parallel_map, serial_blas
from integrals.periodic import Supercell
from integrals.shells import AtomBasis
from integrals.shg.neighbours import Pairs
from lri.ewald.split import split_atom

_CHUNK = 256  # pairs


class _Chunk(NamedTuple):
    """Blocks of one shape, each of which also stands for its transpose."""

    rows: Indices
    columns: Indices
    blocks: Floats

    def times(self, vector: Floats) -> Floats:
        ahead = self.blocks @ vector[self.columns, None]
        behind = vector[self.rows][:, None] @ self.blocks
        return np.bincount(self.rows.ravel(), ahead.ravel(), len(vector)) + np.bincount(
            self.columns.ravel(), behind.ravel(), len(vector)
        )


class NearBlocks:
    """The blocks of the listed pairs, with those of an atom's images added up."""

    def __init__(self, aux: Basis, supercell: Supercell, pairs: Pairs, beta: float) -> None:
        bonds, self._chunks = supercell.bonds(aux.centres, pairs), []
        kinds = aux.kind_of_atom[pairs.first] * len(aux.kinds) + aux.kind_of_atom[pairs.second]
        keys = pairs.first * aux.n_atoms + pairs.second
        for kind in np.unique(kinds).tolist():
            a, b = aux.kinds[kind // len(aux.kinds)], aux.kinds[kind % len(aux.kinds)]
            alike = np.flatnonzero((kinds == kind) & bool(a.size and b.size))
            alike = alike[np.argsort(keys[alike], kind="stable")]
            for start in range(0, len(alike), _CHUNK):
                chosen = alike[start : start + _CHUNK]
                blocks = near_blocks(a, b, bonds[chosen], beta)
                blocks[~bonds[chosen].any(axis=1)] *= 0.5
                first = np.unique(keys[chosen], return_index=True)[1]
                places = (
                    aux.offsets[atoms[chosen[first]], None] + np.arange(size)
                    for atoms, size in ((pairs.first, a.size), (pairs.second, b.size))
                )
                summed = [part.sum(axis=0) for part in np.split(blocks, first[1:])]
                self._chunks.append(_Chunk(next(places), next(places), np.array(summed)))

    def __call__(self, coefficients: Floats) -> Floats:
        with serial_blas():
            parts = parallel_map(lambda chunk: chunk.times(coefficients), self._chunks)
        return sum(parts, np.zeros(len(coefficients)))


def near_blocks(a: AtomBasis, b: AtomBasis, bonds: Floats, beta: float) -> Floats:
    """The blocks of an atom with others, which lie at `bonds` from it."""

    def coulomb(left: AtomBasis, right: AtomBasis) -> Floats:
        return integrals.coulomb(Basis([left], np.zeros(3)), Basis([right] * len(bonds), bonds))

    (smooth_a, map_a), (smooth_b, map_b) = split_atom(a, beta)[0], split_atom(b, beta)[0]
    smooth = (map_a.T @ coulomb(smooth_a, smooth_b)).reshape(-1, smooth_b.size) @ map_b.toarray()
    blocks = coulomb(a, b).reshape(smooth.shape) - smooth
    return blocks.reshape(a.size, len(bonds), b.size).swapaxes(0, 1)


@lru_cache(maxsize=256)
def near_range(a: AtomBasis, b: AtomBasis, beta: float, tolerance: float) -> float:
    """The distance beyond which the block stays below `tolerance`."""
    decay = 1 / (1 / min(a.packed.exponents[0], b.packed.exponents[0], beta) + 1 / beta)
    distances = np.sqrt(np.linspace(8, 45, 24) / decay)
    sizes = np.linalg.norm(near_blocks(a, b, np.outer(distances, [0, 0, 1]), beta), axis=(1, 2))
    return float(distances[np.flatnonzero(sizes[:-1] > tolerance).max(initial=-1) + 1])
