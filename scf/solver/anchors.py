"""When to build the fine model, and when its residual is known to be small without a build."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats
from scf.model.lessons import Trust

_CHEAP_ERROR = 3e-2  # the first anchor is due at about the cheap model's own error
_LESSONS_LEAVE = 0.01  # of that error, as a share of the first residual at the new geometry
_GAIN = 0.005  # about the share of the residual that one anchor leaves
_SAFETY = 4.0
_SAFETY_BY_DISTANCE = 2.0
_MISLEADING = 0.5
_PATIENCE = 25  # iterations without a fine build
_IMPATIENCE = 6  # what one of them counts for if its cheap residual is below the tolerance
_REACH = 0.3  # further from the anchor, the coarse grid makes slopes of its own
_USUAL_WAY = 20.0  # but a large molecule goes up to this many times its residual there


class AnchorSchedule:
    """Follows the residuals at the anchors. `occupied` is always an `Orbitals.factor`.

    Between anchors, the fine residual differs from the cheap one by an amount proportional to the
    distance from the anchor, and so as a rule to the residual there. Each move of the anchor
    measures both ratios. With them, and a margin, the last cheap iterations need no fine build to
    confirm them. The distance decides where a flat surface turns a small residual into a long way.
    """

    def __init__(
        self, tolerance: float, trust: Trust, warm: bool = False, learnt: bool = False
    ) -> None:
        """`warm`: the start is near the solution. `learnt`: the anchors have offsets from there."""
        self.tolerance, self.misled = tolerance, False
        self._trust, self._learnt = trust, learnt
        self._target = math.inf if warm else _CHEAP_ERROR
        self._anchor, self._at_anchor, self._waited = np.zeros((1, 0, 0)), math.inf, 0

    def converged(self, residual: float, occupied: Floats) -> bool:
        """Whether the fine residual is below the tolerance, given the cheap one."""
        return residual + self._doubt(occupied) < self.tolerance

    def due(self, residual: float, occupied: Floats) -> bool:
        """Whether the cheap model has given all it can. One that will not converge has, too."""
        if self._learnt and math.isinf(self._target):
            self._target = max(_LESSONS_LEAVE * residual, self.tolerance)
        self._waited += 1 if residual >= self.tolerance else _IMPATIENCE
        spent = residual < self._target and self._doubt(occupied) >= 0.7 * self.tolerance
        strayed = self._distance(occupied) > max(_REACH, _USUAL_WAY * self._at_anchor)
        return self.misled or spent or strayed or self._waited >= _PATIENCE

    def moved(self, residual: float, change: float, occupied: Floats) -> None:
        """The anchor moved to these orbitals. That changed the residual by `change`."""
        if math.isfinite(self._at_anchor):
            self._trust.per_residual = change / self._at_anchor
            self._trust.per_distance = change / (self._distance(occupied) + 1e-12)
            self.misled = self.misled or self._trust.per_residual > _MISLEADING
        self._anchor, self._at_anchor, self._waited = occupied, residual, 0
        self._target = max(_GAIN * residual, 0.3 * self.tolerance)

    def _doubt(self, occupied: Floats) -> float:
        if self.misled:
            return math.inf
        by_residual = _SAFETY * max(self._trust.per_residual, _GAIN) * (self._at_anchor + 1e-300)
        by_distance = _SAFETY_BY_DISTANCE * self._trust.per_distance * self._distance(occupied)
        return max(by_residual, by_distance)

    def _distance(self, occupied: Floats) -> float:
        """Between the density matrices, from the orbitals that they are made of."""
        if not self._anchor.size:
            return 0.0
        pairs = (occupied, occupied), (self._anchor, self._anchor), (occupied, self._anchor)
        new, old, mixed = (np.sum((left.mT @ right) ** 2) for left, right in pairs)
        return math.sqrt(max(new + old - 2 * mixed, 0.0))
