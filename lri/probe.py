"""The self-energy of a fit's residual, with the part that its own functions cannot represent."""

from __future__ import annotations

import itertools

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from integrals.shells import AtomBasis
from lri.auxiliary import PROBE_RECIPE, generate
from lri.fit import LocalFit
from lri.interaction import CoulombInteraction

_MOST_STEPS = 8
_FAR_FIELD = 1e-6
_NOISE = 1e-7  # the integrals are analytic, so the gaps between an atom's exponents can be probed


class Probe:
    """Measures residuals in `functions`: on each atom the fit's own, and then a wider set.

    Attributes:
        wider: that set alone.
    """

    def __init__(self, fit: LocalFit) -> None:
        aux, self._ranks = fit.auxiliary, fit.ranks
        kinds = list(zip(fit.basis.atoms, aux.atoms, strict=True))
        wider = {orbital: generate(orbital, PROBE_RECIPE) for orbital in fit.basis.kinds}
        joined = {
            (orbital, fitting): AtomBasis.of(fitting.functions + wider[orbital].functions)
            for orbital, fitting in set(kinds)
        }
        self.wider = Basis([wider[orbital] for orbital, _ in kinds], aux.centres)
        self.functions = Basis([joined[kind] for kind in kinds], aux.centres)
        added_before = np.repeat((self.functions.offsets - aux.offsets)[:-1], np.diff(aux.offsets))
        self._places = np.arange(aux.size) + added_before
        self._interaction = CoulombInteraction(self.functions, _FAR_FIELD, fit.ranks)

    def joined(self, of_fit: Floats, wider: Floats) -> Floats:
        """One number for each of `functions`, from those for its two parts."""
        values = np.empty(self.functions.size)
        values[self._places] = of_fit
        values[np.setdiff1d(np.arange(len(values)), self._places)] = wider
        return values

    def self_energy(self, potential: Floats, coefficients: Floats, small: float) -> float:
        """A lower bound on ½(δρ|δρ), where δρ is the charge with this (P|ρ) less its fit.

        One step of conjugate gradients finds about half. If that is `small`, it is the only one.
        """
        fitted = np.zeros(self.functions.size)
        fitted[self._places] = coefficients
        if not self._ranks.agree(np.isfinite(potential @ fitted)):
            return np.inf
        bounds = self._interaction.self_energies(potential - self._interaction(fitted), _NOISE)
        first = next(bounds, 0.0)
        if self._ranks.agree(first < small):
            return first
        return max(itertools.islice(bounds, _MOST_STEPS - 1), default=first)
