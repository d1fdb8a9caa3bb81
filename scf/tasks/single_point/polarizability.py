"""The dipole that a uniform field induces, static or oscillating."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

import integrals
from integrals.arrays import Floats
from scf.model import KohnSham
from scf.response.casida import Casida
from scf.response.davidson import Step
from scf.response.equations import driven
from scf.response.pairs import OrbitalPairs
from scf.result import Result
from scf.tasks.single_point.leader import iterations_on_first


def with_polarizability(model: KohnSham, result: Result) -> tuple[Result, str | None]:
    """The result with its polarizabilities, and why it cannot be trusted, if it cannot."""
    wanted = {"polarizability": 0.0, "dynamic_polarizability": result.settings.frequency}
    at = cache(partial(_at, model, result))
    found = {name: at(frequency) for name, frequency in wanted.items() if frequency is not None}
    if any(tensor is None for tensor in found.values()):
        failure = "the polarizability has not converged; try --max-cycles, or --stability"
        return replace(result, converged=False), failure
    return replace(result, **found, timings=model.system.stage.summary()), None  # type: ignore[arg-type]


def _at(model: KohnSham, result: Result, frequency: float) -> Floats | None:
    """α = Σ <i|r|a> (X + Y), or None without convergence."""
    pairs, cycles = OrbitalPairs(*result.orbitals), result.settings.max_cycles
    dipoles = pairs.elements(integrals.multipole(model.system.basis, order=1)[:, None])
    dipoles[np.linalg.norm(dipoles, axis=1) < 1e-10] = 0.0
    if not model.system.ranks.agree(dipoles.any()):
        return np.zeros((3, 3))

    def search(leader: KohnSham) -> Iterator[Step]:
        casida = Casida(leader, result.density_by_spin, pairs, optical=bool(frequency))
        return driven(casida, dipoles, frequency, cycles)

    *_, last = iterations_on_first(model.system.ranks, model, search)
    assert last.solutions
    tensor = 2 * pairs.capacity * dipoles @ last.solutions.amplitudes.mean(axis=1).T
    return 0.5 * (tensor + tensor.T) if last.solutions.converged.all() else None
