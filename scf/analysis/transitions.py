"""What the amplitudes of excited states say: their strengths, spin and orbitals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import integrals
from integrals.arrays import Floats
from scf.response.pairs import OrbitalPairs

ROTATORY_IN_CGS = 471.4436
"""The atomic unit of rotatory strength, in 1e-40 esu² cm²."""

_LOWEST = 1e-3  # hartree; a root below is a free rotation or an instability, and has no strength


class Pair(NamedTuple):
    """An occupied and an empty orbital, counted from 0, with their share of an excitation."""

    spin: int
    occupied: int
    empty: int
    weight: float


class TransitionOrbitals(NamedTuple):
    """One spin's natural transition orbitals, as columns, by falling weight."""

    weights: Floats
    holes: Floats
    particles: Floats


def strengths(
    mol: Any, pairs: OrbitalPairs, energies: Floats, amplitudes: Floats
) -> dict[str, Any]:
    """The transition dipoles, oscillator strengths (length) and rotatory strengths (velocity).

    The velocity gauge makes the last independent of the origin. `amplitudes` are X and Y.
    """
    origin = mol.atom_coords().mean(axis=0)
    # A derivative by the first function's centre is the matrix of ∇, by parts.
    nabla = integrals.overlap(mol, deriv=True)[1]
    position, slopes = integrals.multipole(mol, order=1, origin=origin, deriv=True)
    curl = np.array([slopes[k, j] - slopes[j, k] for j, k in ((1, 2), (2, 0), (0, 1))])
    x, y = pairs.capacity**0.5 * amplitudes.swapaxes(0, 1) * (energies > _LOWEST)[:, None]
    dipoles = (x + y) @ pairs.elements(position[:, None]).T
    velocities, turns = ((x - y) @ pairs.elements(each[:, None]).T for each in (nabla, curl))
    positive = np.maximum(energies, 1e-10)
    return {
        "transition_dipoles": -dipoles,
        "oscillator_strengths": 2 / 3 * positive * np.sum(dipoles**2, axis=1),
        "rotatory_strengths": np.sum(velocities * turns, axis=1) / (2 * positive),
    }


def change_of_spin_squared(mol: Any, pairs: OrbitalPairs, x: Floats) -> Floats:
    """<S²> of an open shell's singly excited determinants with the amplitudes X, less its own."""
    (up, down), overlap = pairs.spins, integrals.overlap(mol)
    a, b = pairs.by_spin(x / np.linalg.norm(x, axis=1, keepdims=True))
    (oo, ov), (vo, vv) = ([left.T @ overlap @ right for right in down[:2]] for left in up[:2])

    def squares(matrices: Floats) -> Floats:
        return np.sum(matrices**2, axis=(1, 2))

    lost = squares(a.mT @ oo) + squares(oo @ b)
    gained = squares(a @ vo) + squares(b @ ov.T) + 2 * np.sum(a @ vv * (oo @ b), axis=(1, 2))
    return lost - gained


def leading_pairs(pairs: OrbitalPairs, filled: Any, amplitudes: Floats, least: float) -> list[Pair]:
    """Those of one state with at least this share of X², and at any rate the first."""
    weights = amplitudes[0] ** 2 / np.sum(amplitudes[0] ** 2)
    found = [
        Pair(spin, int(np.flatnonzero(full)[i]), int(np.flatnonzero(~full)[a]), float(block[i, a]))
        for spin, (block, full) in enumerate(zip(pairs.by_spin(weights), filled, strict=True))
        for i, a in np.argwhere(block >= min(least, weights.max()))
    ]
    return sorted(found, key=lambda pair: -pair.weight)


def transition_orbitals(pairs: OrbitalPairs, x: Floats) -> list[TransitionOrbitals]:
    """The singular vectors of one state's X: Martin, J. Chem. Phys. 118, 4775 (2003)."""
    found = []
    for block, spin in zip(pairs.by_spin(x / np.linalg.norm(x)), pairs.spins, strict=True):
        left, values, right = np.linalg.svd(block, full_matrices=False)
        found.append(TransitionOrbitals(values**2, spin.occupied @ left, spin.empty @ right.T))
    return found
