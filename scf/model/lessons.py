"""What one calculation has learnt that still holds at a geometry nearby."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integrals.arrays import Floats
from scf.terms.term import Contribution, Offset

_NEARBY = 0.6  # bohr, for the atom that has moved most


@dataclass
class Trust:
    """How much a new anchor has changed the residual: by that at the last one, and by distance."""

    per_residual: float = np.inf
    per_distance: float = 0.0


@dataclass(frozen=True)
class Lessons:
    """Starting values. They decide how soon a run ends, but not where.

    Attributes:
        subject: the functions and the method, which must be the same.
        offsets: fine less cheap, for each anchored term.
        shift: that of the re-centred fit.
    """

    subject: Any
    centres: Floats
    offsets: list[Offset]
    shift: Floats
    trust: Trust

    def opposite_to(self, ahead: Lessons) -> Lessons:
        """Extrapolated to the geometry as far behind this one as `ahead` is in front."""
        offsets = [
            Offset(
                Contribution(
                    own.at_anchor.energies, 2 * own.at_anchor.matrix - other.at_anchor.matrix
                ),
                own.anchor,
            )
            for own, other in zip(self.offsets, ahead.offsets, strict=True)
        ]
        return replace(self, offsets=offsets, shift=2 * self.shift - ahead.shift, trust=ahead.trust)

    def apply_to(self, subject: Any, centres: Floats) -> bool:
        """Whether they are of use. At the same geometry an anchor settles the matter at once."""
        if subject != self.subject:
            return False
        return bool(0 < np.linalg.norm(centres - self.centres, axis=1).max() < _NEARBY)
