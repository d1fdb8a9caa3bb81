"""Whether a stationary state is a minimum.

Iterations keep any symmetry that their start has, and so can end on a saddle. The lowest curvature
by rotations of the orbitals is found by Davidson's method, with one cheap build for each step.
It needs only the sign, and stops far sooner than a library's eigensolver would.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from integrals.arrays import Floats
from scf.solver.anchors import AnchoredEnergy
from scf.solver.loop import State
from scf.solver.orbitals import Orbitals
from scf.solver.rotations import Tangent, inner, rotated

_FLAT = 1e-3  # hartree: a rotation with less curvature than this counts as free
# Norms of K: in a finite difference, in one that must outweigh the SCF's residual, and in leaving.
_PROBE, _WIDE_PROBE, _PUSH = 1e-4, 0.05, 0.6
_ENOUGH_BUILDS, _MOST_BUILDS = 14, 20


def unstable_rotation(energy: AnchoredEnergy, state: State) -> Orbitals | None:
    """The orbitals rotated off the saddle, or None if this state of `energy` is a minimum."""
    orbitals, space = state.orbitals, energy.model.system.space
    tangent, gradient = Tangent(orbitals, state.fock), orbitals.gradient(state.fock)

    def hessian_times(generator: Floats, build: Callable = energy, step: float = _PROBE) -> Floats:
        near = rotated(orbitals, step * generator)
        fock = space.fock(build(space.density_of(near.factor)).matrix)
        return tangent.project(near.gradient(fock) - gradient) / step

    curvature, mode = _softest_mode(hessian_times, tangent)
    # The coarse grid can feign that much for a free rotation, as of an atom.
    if (
        curvature < -_FLAT
        and inner(mode, hessian_times(mode, energy.model, _WIDE_PROBE)) < -0.5 * _FLAT
    ):
        return rotated(orbitals, _PUSH * mode)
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
        small = np.array([[inner(row, image) for image in images] for row in trials])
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
        vector = vector - inner(unit, vector) * unit
    left = np.linalg.norm(vector)
    return vector / left if left > max(1e-6 * size, 1e-12) else None
