"""What one calculation hands to the next, at a geometry nearby, beside its density."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integrals.arrays import Floats
from lri.recentring import Shift
from scf.solver.schedule import ErrorRates
from scf.terms.term import Contribution, Offset

_NEARBY = 0.6  # bohr, for the atom that has moved most


@dataclass(frozen=True)
class WarmStart:
    """Starting values. They decide how soon a run ends, but not where.

    Attributes:
        method: the functions and the method, which must be the same in the next calculation.
        offsets: fine less cheap, for each approximated term.
        shift: that of the re-centred fit.
    """

    method: Any
    centres: Floats
    offsets: Mapping[str, Offset]
    shift: Shift
    rates: ErrorRates

    def opposite_to(self, ahead: WarmStart) -> WarmStart:
        """Extrapolated to the geometry as far behind this one as `ahead` is in front."""
        offsets = {
            name: Offset(
                Contribution(here.energies, 2 * here.matrix - ahead.offsets[name].at_anchor.matrix),
                anchor,
            )
            for name, (here, anchor) in self.offsets.items()
        }
        shift = self.shift._replace(
            coefficients=2 * self.shift.coefficients - ahead.shift.coefficients
        )
        return replace(self, offsets=offsets, shift=shift, rates=ahead.rates)

    def applies_to(self, method: Any, centres: Floats) -> bool:
        """Whether it is of use. At the same geometry an anchor settles the matter at once."""
        if method != self.method:
            return False
        return bool(0 < np.linalg.norm(centres - self.centres, axis=1).max() < _NEARBY)
