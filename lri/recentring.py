"""The shift d that takes out of a fit's residual δρ what the auxiliary functions can represent:

    (V + R) d = (P|δρ)

V is nearly singular. The small diagonal R makes d a smooth function of density and geometry.
"""

from __future__ import annotations

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.flat import starts_of
from integrals.machinery.dense import lapack
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import parallel_map, serial_blas, thread_count, threads
from integrals.periodic import MOLECULE, Supercell
from integrals.points import compact_groups
from integrals.shells import AtomBasis
from lri.conjugate_gradients import conjugate_gradient_steps
from lri.interaction import CoulombInteraction

# The largest exponent for l = 0, 1, ...: of the shells that take part in the shift, and of those
# that a domain borrows from the atoms around it. The Coulomb energy of δρ lies in its slow parts.
_SHIFTED = (np.inf, np.inf, 6.0, 1.2)
_BORROWED = (1.0, 1.0, 1.0, 1.0)
_DOMAIN_REACH = 6.0  # bohr
_MOST_STEPS = 200

DOMAINS_AT_ONCE = 16
"""Each holds a dense matrix while it is factorised."""


class Shift(NamedTuple):
    """The shift d, its potential V d, and the energy that it gains."""

    coefficients: Floats
    potential: Floats
    gain: float


class Recentring:
    """Solves for the shift by conjugate gradients. R is `regularisation` times V's diagonal.

    The preconditioner solves overlapping domains of `domain_atoms` directly (additive Schwarz).
    In a crystal each is a cluster cut out of it.
    """

    def __init__(
        self,
        aux: Basis,
        interaction: CoulombInteraction,
        regularisation: float,
        ranks: Ranks = ALONE,
        domain_atoms: int = 12,
        supercell: Supercell = MOLECULE,
    ) -> None:
        self._aux, self._interaction, self._ranks = aux, interaction, ranks
        self._penalty = regularisation * np.concatenate([_diagonal(atom) for atom in aux.atoms])
        self._images = supercell.images(aux.centres, _DOMAIN_REACH)
        places, tree = self._images.places, self._images.tree
        groups = compact_groups(places[: aux.n_atoms], domain_atoms)
        nearby = [
            np.unique(np.concatenate(tree.query_ball_point(places[inner], _DOMAIN_REACH)))
            for inner in groups
        ]
        costs = (
            np.array(
                [len(inner) + len(near) / 3 for inner, near in zip(groups, nearby, strict=True)]
            )
            ** 3
        )
        order = ranks.own(np.argsort(-costs).tolist(), -np.sort(-costs))
        with serial_blas(), threads(min(thread_count(), DOMAINS_AT_ONCE)):
            domains = parallel_map(lambda n: self._domain(groups[n], nearby[n]), order)
        self._functions = np.concatenate([np.empty(0, int), *(listed for listed, _ in domains)])
        ends = starts_of([len(listed) for listed, _ in domains])
        self._domains = [
            (slice(*ends[n : n + 2]), one) for n, (_, one) in enumerate(domains) if len(one)
        ]

    def solve(self, residual: Floats, tolerance: float, start: Floats | None = None) -> Shift:
        """The shift for `residual`, which is (P|δρ). Its gain falls short by about `tolerance`."""
        shift = np.zeros(self._aux.size) if start is None else start
        image = shift if start is None else self._multiply(shift)  # (V + R) d
        steps = conjugate_gradient_steps(
            self._multiply, self._precondition, residual - image, tolerance, self._ranks
        )
        for step, step_image in itertools.islice(steps, _MOST_STEPS):
            shift, image = shift + step, image + step_image
        return Shift(shift, image - self._penalty * shift, float(shift @ (residual - 0.5 * image)))

    def _multiply(self, vector: Floats) -> Floats:
        return self._interaction(vector) + self._penalty * vector

    def _precondition(self, vector: Floats) -> Floats:
        parts = vector[self._functions].astype(np.float32)

        def solve(domain: tuple[slice, Floats]) -> None:
            size = len(part := parts[domain[0]])
            lapack("pptrs", np.float32, b"U", size, 1, domain[1], part, size)

        parallel_map(solve, self._domains)
        return self._ranks.sum(np.bincount(self._functions, parts, len(vector)))  # images add up

    def _domain(self, inner: Indices, near: Indices) -> tuple[Indices, Floats]:
        """The functions of a domain, and the packed Cholesky factor of their V + R."""
        aux, images = self._aux, self._images
        atoms = images.atoms[near]
        parts = [
            _part(aux.kinds[aux.kind_of_atom[atom]], _SHIFTED if image in inner else _BORROWED)
            for image, atom in zip(near, atoms, strict=True)
        ]
        functions = np.concatenate(
            [aux.offsets[atom] + places for atom, (_, places) in zip(atoms, parts, strict=True)]
        )
        matrix = integrals.coulomb(Basis([kind for kind, _ in parts], images.places[near]))
        matrix[np.diag_indices_from(matrix)] += self._penalty[functions]
        size, packed = len(matrix), np.empty(len(matrix) * (len(matrix) + 1) // 2)
        lapack("potrf", float, b"U", size, matrix, max(size, 1))
        lapack("trttp", float, b"U", size, matrix, max(size, 1), packed)
        return functions, packed.astype(np.float32)


@lru_cache(maxsize=256)
def _part(atom: AtomBasis, limits: tuple[float, ...]) -> tuple[AtomBasis, Indices]:
    """The shells with an exponent within the limit for their l, and their functions' places."""
    kept = [f.l < len(limits) and min(f.exponents) <= limits[f.l] for f in atom.functions]
    places = np.flatnonzero(np.repeat(kept, 2 * atom.packed.l + 1))
    return AtomBasis.of(tuple(itertools.compress(atom.functions, kept))), places


@lru_cache(maxsize=256)
def _diagonal(atom: AtomBasis) -> Floats:
    return integrals.coulomb(Basis([atom], np.zeros(3))).diagonal().copy()
