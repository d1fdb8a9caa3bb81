"""How the orbitals follow a displacement of the nuclei: the coupled-perturbed equations.

The occupied orbitals C change by U = C_empty Xᵀ - ½ C S', where S' is the change of their overlap.
X makes the Fock matrix between occupied and empty orbitals stay zero. It is solved for with the
cheap kernels. The fine ones then give the true residual, which the cheap ones remove in turn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from scf.response.casida import Casida
from scf.response.equations import static_amplitudes
from scf.terms.kernel import Changes

_FIRST_ERROR = 3e-3  # relative: about that of the cheap kernels
_MARGIN = 2.0  # on the residual that a correction is expected to leave
_MOST_CORRECTIONS = 5


class FirstOrder(NamedTuple):
    """Derivatives along some displacements, which are the leading axis.

    Attributes:
        orbitals: U, as (spin, function, orbital), times the electrons of an orbital.
        density: (spin, function, function).
        weighted_density: that of Σ n ε |ψ><ψ|, for all spins.
    """

    orbitals: Floats
    density: Floats
    weighted_density: Floats


def occupied_orbitals(casida: Casida) -> Floats:
    """(spin, function, orbital). The spin with fewer electrons ends in zeros."""
    columns = [spin.occupied for spin in casida.pairs.spins]
    most = max(matrix.shape[1] for matrix in columns)
    return np.array([np.pad(matrix, ((0, 0), (0, most - matrix.shape[1]))) for matrix in columns])


def first_order(
    casida: Casida, levels: Floats, fock: Floats, overlap: Floats, tolerance: float, cycles: int
) -> FirstOrder | None:
    """The derivatives, or None if they do not converge.

    Args:
        levels: the energies of the `occupied_orbitals`, as (spin, 1, orbital).
        fock, overlap: the derivatives of these matrices at a fixed density matrix, times those
            orbitals.
    """
    pairs, occupied = casida.pairs, occupied_orbitals(casida)
    amplitudes, overlaps = np.zeros((len(fock), pairs.size)), occupied.mT @ overlap

    def orbitals() -> Floats:
        result = -0.5 * occupied @ overlaps
        for index, (spin, x) in enumerate(zip(pairs.spins, pairs.by_spin(amplitudes), strict=True)):
            result[:, index, :, : x.shape[1]] += spin.empty @ x.mT
        return pairs.capacity * result

    def density() -> Floats:
        half = orbitals() @ occupied.mT
        return half + half.mT

    def answer(change: Floats, fine: bool) -> Floats:
        matrices = casida.model.kernel(casida.density, Changes(change), fine)
        return fock + 0.5 * (matrices + matrices.mT) @ occupied

    def residuals(total: Floats) -> Floats:
        columns = zip(pairs.spins, (total - overlap * levels).swapaxes(0, 1), strict=True)
        blocks = (matrix.mT[:, : len(spin.gaps)] @ spin.empty for spin, matrix in columns)
        return pairs.gaps * amplitudes + np.hstack(
            [block.reshape(len(fock), -1) for block in blocks]
        )

    total, share, before = answer(density(), False), _FIRST_ERROR, None
    for _ in range(_MOST_CORRECTIONS):
        size = np.linalg.norm(left := residuals(total), axis=1).max()
        if before is not None:
            share = min(0.5 * tolerance / (size + 1e-300), 0.5)
        if (step := static_amplitudes(casida, -left, share, cycles)) is None:
            return None
        old, amplitudes = density(), amplitudes + step
        if before is not None and _MARGIN * size**2 <= tolerance * before:
            total += answer(density() - old, False) - fock
            break
        total, before = answer(density(), True), size
    else:
        return None
    by_levels = occupied.mT @ total - 0.5 * (overlaps * levels + levels.mT * overlaps)
    half = (orbitals() * levels + 0.5 * pairs.capacity * occupied @ by_levels) @ occupied.mT
    return FirstOrder(orbitals(), density(), (half + half.mT).sum(axis=1))
