"""How the orbitals follow a displacement of the nuclei: the coupled-perturbed equations.

The occupied orbitals C change by U = C_empty Xᵀ - ½ C S', where S' is the change of their overlap.
X makes the Fock matrix between occupied and empty orbitals stay zero. It is solved for with the
cheap kernels. The fine ones then give the true residual, which the cheap ones remove in turn.
The displacements share their passes over the grids, but no result depends on the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from scf.response.casida import Casida
from scf.terms.kernel import Changes

_FIRST_ERROR = 3e-3  # relative: about that of the cheap kernels
_MARGIN = 2.0  # on the residual that a correction is expected to leave
_MOST_CORRECTIONS = 5
_SMALLEST_GAP = 0.05  # hartree, in the preconditioner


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
    overlaps, amplitudes = occupied.mT @ overlap, np.zeros((len(fock), pairs.size))

    def orbitals(rows: Indices) -> Floats:
        return pairs.capacity * (
            _towards_empty(casida, amplitudes[rows]) - 0.5 * occupied @ overlaps[rows]
        )

    def kernel(change: Floats, fine: bool) -> Floats:
        matrices = casida.model.kernel(casida.density, Changes(_both_ways(change, occupied)), fine)
        return 0.5 * (matrices + matrices.mT) @ occupied

    def residuals(rows: Indices) -> Floats:
        return pairs.gaps * amplitudes[rows] + _in_empty(
            casida, total[rows] - overlap[rows] * levels
        )

    rows = everything = np.arange(len(fock))
    total, errors = fock + kernel(orbitals(rows), False), None
    for _ in range(_MOST_CORRECTIONS):
        sizes = np.linalg.norm(sources := -residuals(rows), axis=1)
        targets = np.maximum(_FIRST_ERROR * sizes * (errors is None), 0.5 * tolerance)
        if (steps := _conjugate_gradients(casida, sources, targets, cycles)) is None:
            return None
        amplitudes[rows] += steps
        # The cheap kernels get as much of this step wrong as they did of the last.
        done = (
            np.zeros(len(rows), bool) if errors is None else _MARGIN * errors * sizes <= tolerance
        )
        if done.any():
            total[rows[done]] += kernel(pairs.capacity * _towards_empty(casida, steps[done]), False)
        rows, expected, sizes = rows[~done], -sources[~done], sizes[~done]
        if not len(rows):
            break
        total[rows] = fock[rows] + kernel(orbitals(rows), True)
        errors = np.linalg.norm(residuals(rows) - expected, axis=1) / (sizes + 1e-300)
    else:
        return None
    found = orbitals(everything)
    by_levels = occupied.mT @ total - 0.5 * (overlaps * levels + levels.mT * overlaps)
    weighted = _both_ways(found * levels + 0.5 * pairs.capacity * occupied @ by_levels, occupied)
    return FirstOrder(found, _both_ways(found, occupied), weighted.sum(axis=1))


def _conjugate_gradients(
    casida: Casida, residuals: Floats, targets: Floats, cycles: int
) -> Floats | None:
    """The X of (A + B) X = residual, by the cheap kernels. What is left stays in `residuals`."""
    diagonal, solutions = casida.diagonal.clip(_SMALLEST_GAP), np.zeros_like(residuals)
    directions, squares = np.zeros_like(residuals), np.ones(len(residuals))
    for _ in range(cycles):
        if not (rows := np.linalg.norm(residuals, axis=1) > targets).any():
            return solutions
        scaled, before = residuals[rows] / diagonal, squares[rows]
        squares[rows] = np.vecdot(scaled, residuals[rows])
        directions[rows] = scaled + (squares[rows] / before)[:, None] * directions[rows]
        # The kernels' screening is made for vectors of order one.
        norms = np.linalg.norm(directions[rows], axis=1, keepdims=True)
        images = norms * casida.a_plus_b(directions[rows] / norms, False)[:, 0]
        lengths = (squares[rows] / np.vecdot(directions[rows], images))[:, None]
        solutions[rows] += lengths * directions[rows]
        residuals[rows] -= lengths * images
    return None


def _towards_empty(casida: Casida, amplitudes: Floats) -> Floats:
    """C_empty Xᵀ, in the shape of the `occupied_orbitals` for each vector."""
    spins = casida.pairs.spins
    most = max(len(spin.gaps) for spin in spins)
    result = np.zeros((len(amplitudes), len(spins), len(spins[0].empty), most))
    for index, block in enumerate(casida.pairs.by_spin(amplitudes)):
        result[:, index, :, : block.shape[1]] = spins[index].empty @ block.mT
    return result


def _in_empty(casida: Casida, columns: Floats) -> Floats:
    """Its transpose."""
    blocks = (
        columns[:, index, :, : len(spin.gaps)].mT @ spin.empty
        for index, spin in enumerate(casida.pairs.spins)
    )
    return np.hstack([block.reshape(len(columns), -1) for block in blocks])


def _both_ways(changes: Floats, occupied: Floats) -> Floats:
    half = changes @ occupied.mT
    return half + half.mT
