"""When to build the fine model, and when its residual is known to be small without a build."""

from __future__ import annotations

import math

import numpy as np

from integrals.arrays import Floats

_FIRST_TARGET = 5e-3
_GAIN = 0.005  # about the share of the residual that one anchor leaves
_SAFETY = 4.0
_SAFETY_BY_DISTANCE = 2.0
_MISLEADING = 0.5
_PATIENCE = 25  # iterations without a fine build
_IMPATIENCE = 6  # what one of them counts for if its cheap residual is below the tolerance
_REACH = 0.3  # further from the anchor, the coarse grid makes slopes of its own
_USUAL_WAY = 20.0  # but a large molecule goes up to this many times its residual there


class AnchorSchedule:
    """Follows the residuals at the anchors. Densities are over the orthonormal functions.

    Between anchors, the fine residual differs from the cheap one by an amount proportional to the
    distance from the anchor, and so as a rule to the residual there. Each move of the anchor
    measures both ratios. With them, and a margin, the last cheap iterations need no fine build to
    confirm them. The distance decides where a flat surface turns a small residual into a long way.
    """

    def __init__(self, tolerance: float, warm: bool) -> None:
        self.tolerance = tolerance
        self.misled = False
        self._target = math.inf if warm else _FIRST_TARGET
        self._anchor, self._at_anchor, self._waited = np.zeros(()), math.inf, 0
        self._by_residual, self._per_distance = math.inf, 0.0

    def converged(self, residual: float, density: Floats) -> bool:
        """Whether the fine residual is below the tolerance, given the cheap one."""
        return residual + self._doubt(density) < self.tolerance

    def due(self, residual: float, density: Floats) -> bool:
        """Whether the cheap model has given all it can. One that will not converge has, too."""
        self._waited += 1 if residual >= self.tolerance else _IMPATIENCE
        spent = residual < self._target and self._doubt(density) >= 0.7 * self.tolerance
        strayed = self._distance(density) > max(_REACH, _USUAL_WAY * self._at_anchor)
        return self.misled or spent or strayed or self._waited >= _PATIENCE

    def moved(self, residual: float, change: float, density: Floats) -> None:
        """The anchor moved to `density`, which changed the residual by `change`, to `residual`."""
        if math.isfinite(self._at_anchor):
            ratio = change / self._at_anchor
            self.misled = self.misled or ratio > _MISLEADING
            self._by_residual = math.inf if self.misled else _SAFETY * max(ratio, _GAIN) * residual
            self._per_distance = _SAFETY_BY_DISTANCE * change / (self._distance(density) + 1e-12)
        self._anchor, self._at_anchor, self._waited = density, residual, 0
        self._target = max(_GAIN * residual, 0.3 * self.tolerance)

    def _doubt(self, density: Floats) -> float:
        return max(self._by_residual, self._per_distance * self._distance(density))

    def _distance(self, density: Floats) -> float:
        return float(np.linalg.norm(density - self._anchor))
