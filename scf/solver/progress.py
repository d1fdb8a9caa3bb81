"""Whether a way of stepping still gains."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass
class Progress:
    """The residual when it was last halved, and the iterations since then."""

    residual: float = math.inf
    idle: int = 0

    def record(self, residual: float) -> None:
        """Count one more iteration."""
        self.idle += 1
        if residual < 0.5 * self.residual:
            self.residual, self.idle = residual, 0
