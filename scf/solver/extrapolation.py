"""The usual step of an SCF, and giving it up when it does not gain."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from scf.solver.descent import Descent
from scf.solver.mixing import FAR, Mixer
from scf.solver.newton import turned_towards, weighted_by_gaps
from scf.solver.orbitals import Filling, Orbitals

# The iterations in which extrapolation must halve the residual. It gets more once that is small:
# it is then on a flat surface, where descent would follow the faintest slope for a long way.
_PATIENCE, _LATE_PATIENCE, _SMALL_RESIDUAL = 10, 25, 2e-3

_DOUBT = 1e-3  # hartree: what a later anchor may change in the energy of an earlier iteration

_TURN_FROM = 400  # functions; with fewer, diagonalising costs next to nothing


class Extrapolation:
    """Extrapolate, diagonalise, occupy. Once that stalls, descent takes over at its best point."""

    def __init__(self, fill: Filling, level_shift: float) -> None:
        self._fill, self._level_shift = fill, level_shift
        self._mixer, self._descent = Mixer(), Descent()
        self._smallest, self._waited, self._has_shifted = math.inf, 0, False
        self._lowest: tuple[float, Orbitals] | None = None
        self._latest: Orbitals | None = None  # whose energies are those of a Fock matrix

    def __call__(self, energy: float, orbitals: Orbitals, fock: Floats, error: Floats) -> Orbitals:
        if self._stalled:
            return self._descent(energy, orbitals, fock, error)
        if self._lowest is None or energy < self._lowest[0]:
            self._lowest = energy, orbitals
        self._waited += 1
        if (residual := float(np.linalg.norm(error))) < 0.5 * self._smallest:
            self._smallest, self._waited = residual, 0
        if self._stalled:
            self._mixer, self._latest = Mixer(), None
            return self._lowest[1]
        if self._latest is None:
            self._latest = orbitals if orbitals.energies.any() else orbitals.canonical(fock)
        is_far = bool(abs(error).max() > FAR)
        mixed = self._mixer(energy, orbitals.factor, fock, self._weighted(error), is_far)
        if self._level_shift:
            mixed -= self._level_shift / self._fill.capacity * orbitals.density
        may_turn = fock.shape[-1] >= _TURN_FROM and not (self._fill.smearing or self._waited > 2)
        self._latest = (may_turn and turned_towards(self._latest, mixed)) or self._fill(mixed)
        return self._latest

    def shift(self, fock: Floats, error: Floats) -> None:
        """Energies from before compare with those to come roughly, or at first not at all."""
        if self._latest is not None:
            self._mixer.shift(fock, self._weighted(error))
        self._descent.shift(fock, error)
        if self._has_shifted and self._lowest:
            energy, orbitals = self._lowest
            self._lowest = energy + _DOUBT, orbitals
        else:
            self._lowest = None
        self._has_shifted = True

    def _weighted(self, error: Floats) -> Floats:
        if self._fill.smearing or self._latest is None:
            return error
        return weighted_by_gaps(self._latest, error)

    @property
    def _stalled(self) -> bool:
        patience = _PATIENCE if self._smallest > _SMALL_RESIDUAL else _LATE_PATIENCE
        return self._waited >= patience and not self._fill.smearing  # descent keeps occupations
