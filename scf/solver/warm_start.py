"""What one calculation hands to the next, at a geometry nearby, beside its density."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integrals.arrays import Floats
from lri.recentring import Shift
from scf.solver.schedule import ErrorRates
from scf.terms.term import Contribution, Offset

_NEARBY, _SAME_FIT = 0.6, 0.15  # bohr, for the atom that has moved most


@dataclass(frozen=True)
class WarmStart:
    """Starting values. They decide how soon a run ends, but not where.

    Attributes:
        method: the functions and the method, which must be the same in the next calculation.
        offsets: fine less cheap, for each approximated term.
        shift: that of a molecule's re-centred fit.
        tested_at, leeway: where the state was last found to be the lowest, and how far in bohr an
            atom may move from there before that must be shown again.
        had_free_spin: whether other multiplicities were in question there.
        estimated_at, fit_errors: where the fit's errors were last estimated, and these by name.
    """

    method: Any
    centres: Floats
    offsets: Mapping[str, Offset]
    shift: Shift | None
    rates: ErrorRates
    tested_at: Floats
    leeway: float
    had_free_spin: bool
    estimated_at: Floats
    fit_errors: Mapping[str, float]

    def opposite_to(self, ahead: WarmStart) -> WarmStart:
        """Extrapolated to the geometry as far behind this one as `ahead` is in front."""
        return replace(self.towards([ahead], [-1.0]), rates=ahead.rates)

    def towards(self, others: Sequence[WarmStart], weights: Iterable[float]) -> WarmStart:
        """This one, plus these multiples of the way to the others."""
        moves = list(zip(weights, others, strict=True))

        def combined(part: Callable[[Any], Floats]) -> Floats:
            return part(self) + sum(weight * (part(other) - part(self)) for weight, other in moves)

        def offset(name: str) -> Offset:
            here, anchor = self.offsets[name]
            matrix = combined(lambda warm: warm.offsets[name].at_anchor.matrix)
            return Offset(Contribution(here.energies, matrix), anchor)

        shift = self.shift and self.shift._replace(
            coefficients=combined(lambda warm: warm.shift.coefficients)
        )
        return replace(self, offsets={name: offset(name) for name in self.offsets}, shift=shift)

    def without_anchors(self) -> WarmStart:
        """As much as `towards` needs of another."""
        bare = {
            name: Offset(offset.at_anchor, np.zeros(())) for name, offset in self.offsets.items()
        }
        return replace(self, offsets=bare)

    def vouches_for(self, method: Any, centres: Floats, free_spin: bool) -> bool:
        """Whether the state needs no new test."""
        if method != self.method or free_spin > self.had_free_spin:
            return False
        return bool(np.linalg.norm(centres - self.tested_at, axis=1).max() < self.leeway)

    def has_estimates_for(self, method: Any, centres: Floats) -> bool:
        """Whether the fit's errors hold there too. They are estimates, and change slowly."""
        if not self.applies_to(method, centres):
            return False
        return bool(np.linalg.norm(centres - self.estimated_at, axis=1).max() < _SAME_FIT)

    def applies_to(self, method: Any, centres: Floats) -> bool:
        """Whether it is of use. At the same geometry an anchor settles the matter at once."""
        if method != self.method:
            return False
        return bool(0 < np.linalg.norm(centres - self.centres, axis=1).max() < _NEARBY)
