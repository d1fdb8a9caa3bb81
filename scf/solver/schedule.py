"""When to move the anchor, and when the fine residual is known to be small without a build."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scf.solver.loop import State
from scf.solver.orbitals import Orbitals

_CHEAP_ERROR = 3e-2  # the first anchor is due at about the cheap energy's own error
_WARM_START_ERRORS = 0.01, 0.3  # of offsets from a geometry nearby, over the first residual
_USUAL_RATE = 0.005  # about the share of the residual that one anchor leaves
_WORST_RATE = 0.5  # beyond it the stand-ins are of no use, and every cycle is a fine one
_MARGIN_BY_RESIDUAL, _MARGIN_BY_DISTANCE = 4.0, 2.0
_MOST_CHEAP_CYCLES = 25  # between two anchors
_CONVERGED_CYCLE_COUNTS = 6  # times, if the cheap residual is below the tolerance already
_TRUST_RADIUS = 0.3  # further from the anchor, the coarse grid makes slopes of its own
_RADIUS_PER_RESIDUAL = 20.0  # but a large molecule goes up to this many times its residual there


class ErrorRates(NamedTuple):
    """How far the cheap residual was off when the anchor last moved.

    That error is given over the residual at the anchor before, and over the distance from it.
    `of_warm_start` is the error of offsets from a geometry nearby, over the run's first residual.
    """

    per_residual: float = math.inf
    per_distance: float = 0.0
    of_warm_start: float = 0.0


class AnchorSchedule:
    """Estimates how far the cheap residual is from the fine one.

    The difference grows with the distance from the anchor, and so as a rule with the residual
    there. Each move of the anchor measures both rates. With them, and a margin, the last cheap
    iterations need no fine build to confirm them. The distance decides where a flat surface turns
    a small residual into a long way.

    Args:
        is_near: the first orbitals are near the solution.
        has_offsets: there are offsets from a geometry nearby.

    Attributes:
        every_cycle: the stand-ins have proved too poor to iterate on.
    """

    def __init__(
        self, tolerance: float, rates: ErrorRates, is_near: bool = False, has_offsets: bool = False
    ) -> None:
        self.tolerance, self.rates, self.every_cycle = tolerance, rates, False
        self._target, self._has_offsets = math.inf if is_near else _CHEAP_ERROR, has_offsets
        self._anchor: Orbitals | None = None
        self._first_residual = 0.0
        self._residual_at_anchor, self._cheap_cycles = math.inf, 0

    @property
    def moves_all(self) -> bool:
        """Whether the next move must build every fine term, however near its anchor is."""
        return self._anchor is None or self.every_cycle

    def converged(self, state: State) -> bool:
        """Whether the fine residual is below the tolerance, given the cheap one."""
        return state.residual + self._uncertainty(state) < self.tolerance

    def due(self, state: State) -> bool:
        """Whether the cheap energy has given all it can. One that will not converge has, too."""
        residual, tolerance = state.residual, self.tolerance
        if self._has_offsets and math.isinf(self._target):
            share = float(np.clip(self.rates.of_warm_start, *_WARM_START_ERRORS))
            share = 2.0 if self.rates.of_warm_start > _WORST_RATE else share  # so at once
            self._target, self._first_residual = max(share * residual, tolerance), residual
        self._cheap_cycles += 1 if residual >= tolerance else _CONVERGED_CYCLE_COUNTS
        is_minimised = residual < self._target and self._uncertainty(state) >= 0.7 * tolerance
        radius = max(_TRUST_RADIUS, _RADIUS_PER_RESIDUAL * self._residual_at_anchor)
        is_stuck = self._cheap_cycles >= _MOST_CHEAP_CYCLES
        return self.every_cycle or is_minimised or is_stuck or self._distance(state) > radius

    def moved(self, state: State, change: float) -> None:
        """The anchor has moved to this state, which changed its error by the norm `change`."""
        if self._anchor is not None:
            distance = self._distance(state) + 1e-12
            rates = change / (self._residual_at_anchor + 1e-300), change / distance
            self.rates = ErrorRates(*rates, self.rates.of_warm_start)
            self.every_cycle = self.every_cycle or self.rates.per_residual > _WORST_RATE
        elif self._first_residual:
            self.rates = self.rates._replace(of_warm_start=change / self._first_residual)
        self._anchor = state.orbitals.occupied()
        self._residual_at_anchor, self._cheap_cycles = state.residual, 0
        self._target = max(_USUAL_RATE * state.residual, 0.3 * self.tolerance)

    def _uncertainty(self, state: State) -> float:
        if self.every_cycle:
            return math.inf
        by_residual = max(self.rates.per_residual, _USUAL_RATE) * (
            self._residual_at_anchor + 1e-300
        )
        by_distance = self.rates.per_distance * self._distance(state)
        return max(_MARGIN_BY_RESIDUAL * by_residual, _MARGIN_BY_DISTANCE * by_distance)

    def _distance(self, state: State) -> float:
        return 0.0 if self._anchor is None else state.orbitals.distance(self._anchor)
