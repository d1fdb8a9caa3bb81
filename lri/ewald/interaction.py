"""The Coulomb interaction of the auxiliary functions with all their periodic images."""

from __future__ import annotations

import itertools

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE, Ranks
from integrals.periodic.two_centre import PairBlocks, joined
from integrals.shg.neighbours import Pairs
from integrals.shg.operators import COULOMB
from integrals.shg.two_centre import Use
from lri.ewald.near import NearBlocks, near_range
from lri.ewald.split import Split
from lri.ewald.waves import PlaneWaves, Transform
from lri.interaction import CoulombInteraction


class PeriodicInteraction(CoulombInteraction):
    """V = Σ_L [(f|f) - (σ|σ)] + Σ_G 4π |σ(G)|² / G² + the term of G = 0, per cell.

    The first sum ends where a pair's block falls below `tolerance`. In a small cell, where many
    images share a block, the blocks are stored.
    """

    def __init__(
        self,
        aux: Basis,
        waves: PlaneWaves,
        tolerance: float,
        ranks: Ranks = ALONE,
    ) -> None:
        self._aux, self._ranks, self.waves = aux, ranks, waves
        self.split = Split.of(aux, waves.beta)
        self.transform = Transform(waves, self.split.smooth.basis)
        atoms, supercell = np.arange(aux.n_atoms), waves.supercell
        kinds = [
            (kind, members)
            for kind, members in zip(aux.kinds, aux.members, strict=True)
            if kind.size
        ]
        listed = [
            supercell.pairs(aux.centres, first, second, near_range(a, b, waves.beta, tolerance))
            for (a, first), (b, second) in itertools.combinations_with_replacement(kinds, 2)
        ]
        pairs = joined([Pairs(atoms, atoms, np.zeros((len(atoms), 3), dtype=int)), *listed])
        pairs = Pairs(*(column[ranks.rank :: ranks.size] for column in pairs))
        self._pairs = [
            PairBlocks(supercell, basis, basis, pairs) for basis in (aux, self.split.smooth.basis)
        ]
        stored = len(pairs.first) * ranks.size > 2 * aux.n_atoms**2
        self._stored = NearBlocks(aux, supercell, pairs, waves.beta) if stored else None

    def _short_range(self, coefficients: Floats) -> Floats:
        if self._stored:
            return self._stored(coefficients)
        expansion = self.split.smooth.expansion
        whole, smooth = (
            pairs.blocks(COULOMB).accumulate(Use.MULTIPLY, given, len(given))
            for pairs, given in zip(
                self._pairs, (coefficients, expansion @ coefficients), strict=True
            )
        )
        return whole - smooth @ expansion

    def __call__(self, coefficients: Floats) -> Floats:
        split, smooth = self.split, self.split.smooth.expansion @ coefficients
        far = self.transform.adjoint(self.waves.kernel * self.transform(smooth))
        mean = split.charges @ coefficients / self.waves.volume
        uniform = (
            split.charges * (self.constant_potential @ coefficients)
            - mean * split.potential_integrals
        )
        return (
            self._ranks.sum(self._short_range(coefficients))
            + far @ split.smooth.expansion
            + uniform
        )

    @property
    def constant_potential(self) -> Floats:
        """That of each function: the kernel's at G = 0, less the mean of its compact part's."""
        split, waves = self.split, self.waves
        return waves.kernel_at_zero * split.charges - split.potential_integrals / waves.volume

    def gradient(self, coefficients: Floats) -> Floats:
        """That of ½ cᵀVc at fixed coefficients. The kernel's constant at G = 0 stays as it is."""
        split, smooth = self.split, self.split.smooth.expansion @ coefficients
        near = self._pairs[0].gradient(COULOMB, Use.WEIGH_OUTER, coefficients)
        near -= self._pairs[1].gradient(COULOMB, Use.WEIGH_OUTER, smooth)
        density, kernel = self.transform(smooth), self.waves.kernel
        far = self.transform.gradient(smooth, kernel * density)
        uniform = (split.charges @ coefficients) * (split.potential_integrals @ coefficients)
        far[-3:] += self.waves.virial(
            kernel * abs(density) ** 2
        ) + uniform / self.waves.volume * np.eye(3)
        return self._ranks.sum(near) + far
