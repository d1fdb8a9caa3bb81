"""Steps on a quadratic model of the energy, whose Hessian learns from the forces on the way."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from integrals.arrays import Floats
from scf.analysis.symmetry import free_motions
from scf.tasks.optimization.steps import Steps

_FORCE, _MOVE = 3e-4, 1.8e-3  # hartree/bohr and bohr, at convergence
_TRUST = 0.15  # bohr


def as_matrix(hessian: Floats) -> Floats:
    """[atom, atom, axis, axis] as a matrix over the coordinates."""
    return hessian.transpose(0, 2, 1, 3).reshape(3 * len(hessian), -1)


def updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Bofill's update, which keeps a negative curvature: J. Comput. Chem. 15, 1 (1994)."""
    miss, square = change - hessian @ step, step @ step
    along = miss @ step / square
    powell = (np.outer(miss, step) + np.outer(step, miss) - along * np.outer(step, step)) / square
    share = along**2 * square / (miss @ miss + 1e-300)
    return hessian + (1 - share) * powell + along * np.outer(miss, miss) / (miss @ miss + 1e-300)


def along_steepest_descent(hessian: Floats, gradient: Floats, length: float) -> Floats:
    """Where the model's path of steepest descent is `length` away, or else its minimum.

    Page and McIver, J. Chem. Phys. 88, 922 (1988).
    """
    curvatures, modes = np.linalg.eigh(hessian)
    slopes = gradient @ modes

    def at(log_time: float) -> Floats:
        return -slopes * np.exp(log_time) * exprel((-curvatures * np.exp(log_time)).clip(max=200))

    if np.linalg.norm(at(20.0)) <= length:
        return modes @ at(20.0)
    return modes @ at(brentq(lambda log_time: np.linalg.norm(at(log_time)) - length, -20.0, 20.0))


def climb(steps: Steps, start: Floats, frozen: Floats, hessian: Floats) -> None:
    """Go to the saddle among the free coordinates, which geomeTRIC cannot.

    Each mode takes its own rational-function step, the lowest uphill: Baker, J. Comput. Chem. 7,
    385 (1986).
    """
    places, matrix = start, as_matrix(hessian)
    gradient = -np.asarray(steps.take(places).forces).ravel()
    while True:
        free = free_motions(places, frozen)
        curvatures, modes = np.linalg.eigh(free.T @ matrix @ free)
        slopes = gradient @ free @ modes
        moves = -2 * slopes / (abs(curvatures) + np.hypot(curvatures, 2 * slopes) + 1e-300)
        moves[0] *= -1
        step = free @ modes @ moves * min(1.0, _TRUST / (np.linalg.norm(moves) + 1e-300))
        steps.largest_force = abs(gradient @ free @ free.T).max()
        if steps.largest_force < _FORCE and (abs(step).max() < _MOVE or abs(slopes).max() < 3e-5):
            return
        places, before = places + step.reshape(-1, 3), gradient
        gradient = -np.asarray(steps.take(places).forces).ravel()
        matrix = updated(matrix, step, gradient - before)
