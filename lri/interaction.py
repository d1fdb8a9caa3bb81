"""The Coulomb interaction of the auxiliary functions, applied without forming its matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

import integrals
from integrals import Basis
from integrals.arrays import Floats
from integrals.basis import BasisLike, as_basis
from integrals.machinery.ranks import ALONE, Ranks
from integrals.machinery.threads import parallel_map
from integrals.shells import AtomBasis, RadialFunction
from integrals.shg.driver import Blocks, two_centre_blocks
from integrals.shg.operators import COULOMB
from integrals.shg.pairs import PairGroup, pair_groups
from integrals.shg.two_centre import Use
from lri.conjugate_gradients import conjugate_gradient_steps
from lri.pairs.equations import along_z

_POINT_EXPONENT = 1e4  # of the Gaussians that stand for point multipoles
_FEW_PAIRS = 100  # of two kinds; finding their far field would cost more than it saves


class CoulombInteraction:
    """The product of (P|1/r|Q) with a vector.

    Near atoms interact through the engine's blocks, which are used and forgotten. Distant atoms
    interact as point multipoles. The matrix block of such a pair differs from the exact one by at
    most `tolerance` in the Frobenius norm; zero switches the far field off.
    """

    def __init__(self, aux: BasisLike, tolerance: float = 1e-6, ranks: Ranks = ALONE) -> None:
        self._aux, self._ranks = as_basis(aux), ranks
        self._poles = Basis([_multipoles(atom)[0] for atom in self._aux.atoms], self._aux.centres)
        self._moments = sparse.block_diag([_multipoles(atom)[1] for atom in self._aux.atoms], "csr")

        def divide(whole: PairGroup) -> tuple[PairGroup, PairGroup]:
            group = whole.where(np.arange(ranks.rank, len(whole.r2), ranks.size))
            allowed = tolerance if len(whole.r2) > _FEW_PAIRS else 0.0
            far = group.r2 > multipole_range(group.kind_a, group.kind_b, allowed) ** 2
            poles_a, poles_b = _multipoles(group.kind_a)[0], _multipoles(group.kind_b)[0]
            return group.where(~far), group.where(far)._replace(kind_a=poles_a, kind_b=poles_b)

        parts = parallel_map(divide, pair_groups(self._aux, self._aux, unordered=True))
        self._near, self._far = [near for near, _ in parts], [far for _, far in parts]

    def __call__(self, coefficients: Floats) -> Floats:
        """(P|1/r|Σ_Q c_Q Q) for each function P."""
        if np.shape(coefficients) != (self._aux.size,):
            raise ValueError(
                f"expected {self._aux.size} coefficients, not {np.shape(coefficients)}"
            )
        near, far = self._values
        felt = far.accumulate(Use.MULTIPLY, self._moments @ coefficients, self._poles.size)
        close = near.accumulate(Use.MULTIPLY, coefficients, self._aux.size)
        return self._ranks.sum(close + felt @ self._moments)

    def gradient(self, coefficients: Floats) -> Floats:
        """The (n_atoms, 3) gradient of the energy ½ cᵀVc at fixed coefficients."""
        near, far = self._blocks(deriv=True)
        close = near.gradients(Use.WEIGH_OUTER, coefficients)
        distant = far.gradients(Use.WEIGH_OUTER, self._moments @ coefficients)
        return self._ranks.sum(np.sum([*close, *distant], axis=0))

    def self_energy(self, potential: Floats, steps: int = 8) -> float:
        """A lower bound on ½(ρ|ρ) for any charge ρ, given its `potential` (P|1/r|ρ).

        It is the energy of the part of ρ that some steps of conjugate gradients on V find.
        """
        return max(itertools.islice(self.self_energies(potential), steps), default=0.0)

    def self_energies(self, potential: Floats, noise: float = 1e-3) -> Iterator[float]:
        """The rising bounds of `self_energy`, step by step.

        Each atom's functions count as dependent where V falls below `noise` of its diagonal.
        """
        inverses = [_own_inverse(atom, noise) for atom in self._aux.atoms]
        atoms = list(zip(inverses, self._aux.slices, strict=True))

        def by_atom(vector: Floats) -> Floats:
            return np.concatenate([inverse @ vector[rows] for inverse, rows in atoms])

        steps = conjugate_gradient_steps(self, by_atom, potential, 1e-30, self._ranks)
        return itertools.accumulate(0.5 * float(step @ image) for step, image in steps)

    @cached_property
    def _values(self) -> tuple[Blocks, Blocks]:
        return self._blocks(deriv=False)

    def _blocks(self, deriv: bool) -> tuple[Blocks, Blocks]:
        return (
            two_centre_blocks(COULOMB, self._aux, self._aux, deriv, self._near),
            two_centre_blocks(COULOMB, self._poles, self._poles, deriv, self._far),
        )


@lru_cache(maxsize=256)
def _own_inverse(atom: AtomBasis, noise: float) -> Floats:
    """A damped inverse of one atom's block of V."""
    block = integrals.coulomb(Basis([atom], np.zeros(3)))
    return np.linalg.inv(block + noise * np.diag(np.diag(block)))


@lru_cache(maxsize=256)
def _multipoles(atom: AtomBasis) -> tuple[AtomBasis, sparse.csr_array]:
    """One point-like shell per l, and the map to its coefficients for the same moments."""
    levels = range(atom.max_l + 1)
    poles = tuple(
        RadialFunction(l, (_POINT_EXPONENT,), (_POINT_EXPONENT ** (l + 1.5),)) for l in levels
    )
    moments = np.zeros((len(levels) ** 2, atom.size))
    for function, start in zip(atom.functions, atom.packed.first_function, strict=False):
        m = np.arange(2 * function.l + 1)
        moments[function.l**2 + m, start + m] = function.moment
    return AtomBasis.of(poles), sparse.csr_array(moments)


@lru_cache(maxsize=1024)
def multipole_range(a: AtomBasis, b: AtomBasis, tolerance: float) -> float:
    """The distance beyond which multipoles give the block of two atoms within `tolerance`.

    The error falls like the overlap of the two most diffuse functions. It is measured where that
    overlap is between exp(-8) and exp(-55), and its norm does not depend on the direction.
    """
    if tolerance <= 0:
        return math.inf
    decay = 1 / (1 / a.packed.exponents[0] + 1 / b.packed.exponents[0])
    distances = np.sqrt(np.linspace(8, 55, 32) / decay)
    (poles_a, moments_a), (poles_b, moments_b) = _multipoles(a), _multipoles(b)
    exact = integrals.coulomb(*along_z(a, b, distances)).reshape(a.size, len(distances), -1)
    model = moments_a.T @ integrals.coulomb(*along_z(poles_a, poles_b, distances))
    exact -= model.reshape(a.size, len(distances), -1) @ moments_b.toarray()
    errors = np.sqrt(np.einsum("adb,adb->d", exact, exact))
    beyond = np.flatnonzero(errors > tolerance).max(initial=-1) + 1
    return float(distances[beyond]) if beyond < len(distances) else math.inf
