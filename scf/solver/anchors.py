"""When to build the fine model, and when its residual is known to be small without a build."""

from __future__ import annotations

import math

_FIRST_TARGET = 5e-3
_GAIN = 0.005  # about the share of the residual that one anchor leaves
_SAFETY = 4.0
_MISLEADING = 0.5
_PATIENCE = 25


class AnchorSchedule:
    """Follows the residuals at the anchors.

    Between anchors, the fine residual differs from the cheap one by an amount proportional to the
    distance from the anchor, and so to the residual there. Each move of the anchor measures that
    ratio. With it, and a margin, the last cheap iterations need no fine build to confirm them.
    """

    def __init__(self, tolerance: float, warm: bool) -> None:
        self.tolerance = tolerance
        self.misled = False
        self._target = math.inf if warm else _FIRST_TARGET
        self._at_anchor, self._doubt, self._waited = math.inf, math.inf, 0

    def converged(self, residual: float) -> bool:
        """Whether the fine residual is below the tolerance, given the cheap one."""
        return residual + self._doubt < self.tolerance

    def due(self, residual: float) -> bool:
        """Whether the cheap model has given all it can. One that will not converge has, too."""
        self._waited += 1
        return self.misled or residual < self._target or self._waited >= _PATIENCE

    def moved(self, residual: float, change: float) -> None:
        """The anchor moved, which changed the residual by `change` and left it at `residual`."""
        if math.isfinite(self._at_anchor):
            ratio = change / self._at_anchor
            self.misled = self.misled or ratio > _MISLEADING
            self._doubt = math.inf if self.misled else _SAFETY * max(ratio, _GAIN) * residual
        self._at_anchor, self._waited = residual, 0
        sure = self._doubt < 0.7 * self.tolerance
        self._target = 0.0 if sure else max(_GAIN * residual, 0.3 * self.tolerance)
