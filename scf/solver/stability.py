"""Whether a stationary state is a minimum.

Iterations keep any symmetry that their start has, and so can end on a saddle. The lowest curvature
by rotations of the orbitals is found by Davidson's method, with one cheap build for each step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from integrals.arrays import Floats
from scf.model import KohnSham
from scf.solver.orbitals import Orbitals
from scf.solver.rotations import Tangent, rotated

_FLAT = 1e-3  # hartree: a rotation with less curvature than this counts as free
# Norms of K: in a finite difference, in one that must outweigh the SCF's residual, and in leaving.
_PROBE, _WIDE_PROBE, _PUSH = 1e-4, 0.05, 0.6
_ENOUGH_BUILDS, _MOST_BUILDS = 14, 20


def way_down(model: KohnSham, orbitals: Orbitals, fock: Floats) -> Orbitals | None:
    """Orbitals pushed off the saddle, or None at a minimum. `fock` is the model's at `orbitals`."""
    tangent, gradient = Tangent(orbitals, fock), orbitals.gradient(fock)

    def hessian_times(generator: Floats, build: Callable = model, step: float = _PROBE) -> Floats:
        near = rotated(orbitals, step * generator)
        matrix = build(model.space.density_of(near.factor)).matrix
        return tangent.project(near.gradient(matrix) - gradient) / step

    curvature, mode = _softest_mode(hessian_times, tangent)
    if curvature >= -_FLAT:
        return None
    # The coarse grid can feign that much for a free rotation, as of an atom.
    confirmed = np.vdot(mode, hessian_times(mode, model.anchor_at, _WIDE_PROBE))
    if confirmed < -0.5 * _FLAT:
        return rotated(orbitals, _PUSH * mode)
    model.anchor_at(model.space.density_of(orbitals.factor))
    return None


def _softest_mode(
    hessian_times: Callable[[Floats], Floats], tangent: Tangent
) -> tuple[float, Floats]:
    """The lowest eigenvalue and its vector, well enough to tell on which side of flat it lies."""
    trials: list[Floats] = []
    images: list[Floats] = []
    trial = tangent.soft_mixture()
    curvature, mode = np.inf, trial
    # Among many soft rotations, a stable one may converge before an unstable one shows.
    fewest = min(2 + 2 * tangent.soft_pairs, _ENOUGH_BUILDS)
    for _ in range(_MOST_BUILDS):
        if (unit := _new_part(trial, trials)) is None:
            break
        trials.append(unit)
        images.append(hessian_times(unit))
        small = np.array([[np.vdot(row, image) for image in images] for row in trials])
        values, vectors = np.linalg.eigh(0.5 * (small + small.T))
        curvature, mode = values[0], _combined(vectors[:, 0], trials)
        residual = _combined(vectors[:, 0], images) - curvature * mode
        is_clear = np.linalg.norm(residual) < max(0.5 * abs(curvature + _FLAT), _FLAT)
        if is_clear and len(trials) >= fewest:
            break
        trial = tangent.precondition(residual)
    return curvature, mode


def _combined(weights: Floats, vectors: list[Floats]) -> Floats:
    return sum((w * vector for w, vector in zip(weights, vectors, strict=True)), np.zeros(()))


def _new_part(vector: Floats, known: list[Floats]) -> Floats | None:
    """`vector` made orthonormal to those known, or None if nothing is left of it."""
    size = np.linalg.norm(vector)
    for unit in 2 * known:  # the second pass removes what rounding leaves of the first
        vector = vector - np.vdot(unit, vector) * unit
    left = np.linalg.norm(vector)
    return vector / left if left > max(1e-6 * size, 1e-12) else None
