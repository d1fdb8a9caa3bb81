"""The shift d that takes out of a fit's residual δρ what the auxiliary functions can represent:

    (V + R) d = (P|δρ)

V is nearly singular. The small diagonal R makes d a smooth function of density and geometry.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

import integrals
from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import parallel_map, serial_blas
from integrals.points import compact_groups
from integrals.shells import AtomBasis
from lri.conjugate_gradients import ascend
from lri.interaction import CoulombInteraction

REGULARISATION = 1e-6
"""R, as a share of the diagonal of V."""

# The largest exponent for l = 0, 1, ...: of the shells that take part in the shift, and of those
# that a domain borrows from the atoms around it. The Coulomb energy of δρ lies in its slow parts.
_SHIFTED = (np.inf, np.inf, 6.0, 1.2)
_BORROWED = (1.0, 1.0, 1.0, 1.0)
_DOMAIN_ATOMS = 12
_DOMAIN_REACH = 6.0  # bohr
_MOST_STEPS = 200


class Recentring:
    """Solves for the shift by conjugate gradients, each time from the last solution.

    Overlapping domains of atoms, each solved directly, are the preconditioner (additive Schwarz).

    Attributes:
        shift, potential: the latest d, and V d.
    """

    def __init__(self, aux: Basis, interaction: CoulombInteraction, ranks: Ranks = ALONE) -> None:
        self._aux, self._interaction, self._ranks = aux, interaction, ranks
        self._penalty = REGULARISATION * np.concatenate([_diagonal(atom) for atom in aux.atoms])
        self.shift, self.potential = np.zeros((2, aux.size))
        self._tree = KDTree(aux.centres)
        with serial_blas():
            groups = ranks.own(compact_groups(aux.centres, _DOMAIN_ATOMS))
            self._domains = [own for own in parallel_map(self._domain, groups) if len(own[0])]

    def start_from(self, shift: Floats) -> None:
        """Begin the next search at this shift."""
        self.shift, self.potential = shift, self._interaction(shift)

    def solve(self, residual: Floats, tolerance: float) -> float:
        """Move to the shift for `residual`, which is (P|δρ), and return the energy that it gains.

        The gain is short of its maximum by about `tolerance`.
        """
        left = residual - self.potential - self._penalty * self.shift
        steps = ascend(self._multiply, self._precondition, left, tolerance, self._ranks)
        for step, image in itertools.islice(steps, _MOST_STEPS):
            self.shift = self.shift + step
            self.potential = self.potential + image - self._penalty * step
        return float(self.shift @ (residual - 0.5 * (self.potential + self._penalty * self.shift)))

    def _multiply(self, vector: Floats) -> Floats:
        return self._interaction(vector) + self._penalty * vector

    def _precondition(self, vector: Floats) -> Floats:
        result = np.zeros_like(vector)
        for functions, factor in self._domains:
            own = vector[functions, None].astype(np.float32)
            result[functions] += lapack.spptrs(len(functions), factor, own)[0][:, 0]
        return self._ranks.sum(result)

    def _domain(self, inner: Indices) -> tuple[Indices, Floats]:
        """The functions of a domain, and the packed Cholesky factor of their V + R."""
        aux = self._aux
        near = np.unique(
            np.concatenate(self._tree.query_ball_point(aux.centres[inner], _DOMAIN_REACH))
        )
        parts = [
            _part(aux.kinds[aux.kind_of_atom[atom]], _SHIFTED if atom in inner else _BORROWED)
            for atom in near
        ]
        functions = np.concatenate(
            [aux.offsets[atom] + own for atom, (_, own) in zip(near, parts, strict=True)]
        )
        matrix = integrals.coulomb(Basis([kind for kind, _ in parts], aux.centres[near]))
        matrix[np.diag_indices_from(matrix)] += self._penalty[functions]
        lower = np.linalg.cholesky(matrix).astype(np.float32)
        return functions, lower[np.tri(len(lower), dtype=bool)]


@lru_cache(maxsize=256)
def _part(atom: AtomBasis, limits: tuple[float, ...]) -> tuple[AtomBasis, Indices]:
    """The shells with an exponent within the limit for their l, and their functions' places."""
    kept = [f.l < len(limits) and min(f.exponents) <= limits[f.l] for f in atom.functions]
    places = np.flatnonzero(np.repeat(kept, 2 * atom.packed.l + 1))
    return AtomBasis.of(tuple(itertools.compress(atom.functions, kept))), places


@lru_cache(maxsize=256)
def _diagonal(atom: AtomBasis) -> Floats:
    return integrals.coulomb(Basis([atom], np.zeros(3))).diagonal().copy()
