"""Watching the fit: whether it runs away, and how far it ends from the true density."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from integrals.arrays import Floats
from lri.probe import Probe
from scf.terms.hartree.pair_fit import PairFitHartree
from scf.terms.hartree.recentred import RecentredHartree
from scf.terms.term import total_of

_USUAL_ERROR = 2e-7  # hartree per atom

# A runaway needs large elements in T (D - D0) T, which multiply the pairs' errors. Those are
# measured when the largest element passes this limit, and again before it can have grown too far.
_SUSPECT_ELEMENT = 3.0
_RUNAWAY_ERROR = 0.2  # hartree: about what it costs to fill an orbital that should be empty
_STIFFER, _STIFFEST = 4.0, 0.2  # the factor on τ at each recovery, and its limit


class FitQuality(NamedTuple):
    """Two sizes of the residual δρ."""

    residual: float  # ∫|δρ|, in electrons
    energy_error: float  # an estimate of ½(δρ|δρ), by which the energy lies too low


class FitWatch:
    """The energy lacks ½(δρ|δρ), so an SCF can gain by making δρ large. This notices it.

    Attributes:
        lost: the fit ran away even with the strongest damping.
    """

    def __init__(self, fine: RecentredHartree, cheap: PairFitHartree) -> None:
        self._fine, self._cheap, self._fit = fine, cheap, fine.fit
        self._suspect, self.lost = _SUSPECT_ELEMENT, False

    def runs_away(self, density: Floats) -> bool:
        """Whether the pairs' errors at this density matrix are large enough to drive the SCF."""
        total, agree = total_of(density), self._fit.local.ranks.agree
        if (largest := agree(self._fit.largest_change(total))) < self._suspect:
            return False
        change = self._fit.damped_change(total)
        potential = self._fine.three_centre.project(self._probe.functions, change)
        error = self._probe.self_energy(potential, self._fit.coefficients(total), _RUNAWAY_ERROR)
        room = math.sqrt(_RUNAWAY_ERROR / max(error, _RUNAWAY_ERROR / 4))
        self._suspect = agree(largest * room)
        return agree(error > _RUNAWAY_ERROR)

    def stiffen(self) -> bool:
        """Damp the fit more strongly, and say whether that was still possible."""
        damping, self._suspect = self._fit.damping, _SUSPECT_ELEMENT
        self.lost = _STIFFER * damping.tau > _STIFFEST
        if not self.lost:
            self._fit.damp_with(damping.with_tau(_STIFFER * damping.tau))
        return not self.lost

    def quality(self) -> FitQuality:
        """That of the re-centred fit at the last anchor."""
        density, functions = self._fine.density, self._probe.functions
        coefficients = self._fine.coefficients(density)
        wider = self._fine.potential_of_change(self._probe.wider, density)
        potential = self._probe.joined(self._fine.target, wider)
        return FitQuality(
            self._cheap.absolute_residual(density, coefficients),
            self._probe.self_energy(potential, coefficients, _USUAL_ERROR * functions.n_atoms),
        )

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self._fit.local)
