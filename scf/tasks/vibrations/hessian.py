"""The calculations at displaced points: from the centre, shared among ranks, and saved."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from pyscf.data import nist

from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from scf.errors import ConvergenceError
from scf.result import Result
from scf.tasks.checkpoints import Checkpoints
from scf.tasks.trajectory import Trajectory
from scf.tasks.vibrations.displacements import Direction, derivatives, directions, usable_symmetry
from scf.tasks.vibrations.linear import LinearResponse, has_linear_response

_SAME_SHIFT = 1e-6  # bohr; a geometry that was read back from a file has been rounded
TOLERANCE = 2e-6
"""On the SCF, and over a step on the response. The forces' error is linear in it."""

Progress = Callable[[int, int], None]
"""Is told how many displaced points are done, and how many there are."""


def hessian_at(
    centre: Result,
    ranks: Ranks,
    progress: Progress | None = None,
    checkpoints: Checkpoints | None = None,
    tolerance: float = TOLERANCE,
    frozen: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The Hessian and the slopes of the dipole. The centre's `displaced_points` are not redone.

    An atom that is wholly `frozen` is not displaced, and gets zeros.
    """
    still = np.zeros(centre.mol.natm, bool) if frozen is None else np.all(frozen, axis=1)
    if centre.mol.natm == 1:
        return np.zeros((1, 1, 3, 3)), centre.charge * np.eye(3)[None]
    group, width = ranks.agree(usable_symmetry(centre, still)), 7 + 3 * centre.mol.natm
    wanted = ranks.agree([way for way in directions(group) if not still[way.atom]])
    stored = np.empty((0, width)) if centre.displaced_points is None else centre.displaced_points
    points = np.vstack([stored[:0], *(_points_along(direction, stored) for direction in wanted)])
    waiting = [direction for direction in wanted if not len(_points_along(direction, stored))]
    total = sum(2 - direction.is_mirrored for direction in wanted)
    progress = progress or (lambda *_: None)
    progress(len(points), total)
    own_rows = _rows(waiting, centre, ranks, tolerance)
    for _ in range(0, len(waiting), ranks.size):
        rows = np.zeros((ranks.size, 2, width))
        rows[ranks.rank] = next(own_rows, 0.0)
        rows = ranks.sum(rows).reshape(-1, width)
        if len(failed := rows[np.isnan(rows[:, -1])]):
            raise ConvergenceError(
                f"the SCF did not converge with atom {failed[0, 0] + 1:.0f} displaced; "
                "try --max-cycles, --level-shift or --smearing",
                replace(centre, converged=False, displaced_points=points),
            )
        points = np.vstack([points, rows[rows[:, 1:4].any(axis=1)]])
        if checkpoints:
            checkpoints.write(replace(centre, displaced_points=points))
        progress(len(points), total)
    # What the centre's own forces lack of the symmetry would else be divided by the step.
    return derivatives(points - np.append(np.zeros(4), _response(centre, centre)), group)


def _points_along(direction: Direction, stored: Floats) -> Floats:
    """All that it needs, or none."""
    gaps = (abs(stored[:, 1:4] - sign * direction.shift).max(axis=1) for sign in (1, -1))
    found = stored[(stored[:, 0] == direction.atom) & (np.minimum(*gaps) < _SAME_SHIFT)]
    return found if len(found) == 2 - direction.is_mirrored else found[:0]


def _rows(
    waiting: list[Direction], centre: Result, ranks: Ranks, tolerance: float
) -> Iterator[Floats]:
    """Those of this rank's directions: from the response if there is one, and else by an SCF."""
    own = ranks.own(waiting)
    changes: Iterator[Floats | None] = itertools.repeat(None)
    # The response's set-up is for all atoms, and costs about one SCF for every three of them.
    is_worth_it = 6 * len(waiting) >= centre.mol.natm
    if is_worth_it and not ranks.sum(np.array([not has_linear_response(centre)], float))[0]:
        changes = LinearResponse(centre, ranks, tolerance).changes(own)
    for direction, change in zip(own, changes, strict=False):
        if change is None:
            yield _go_along(direction, centre, tolerance)
            continue
        middle = np.concatenate([[direction.atom, 0, 0, 0], _response(centre, centre)])
        step = np.concatenate([[0], direction.shift, change])
        yield np.array([middle + step, (middle - step) * (not direction.is_mirrored)])


def _go_along(direction: Direction, centre: Result, tolerance: float) -> Floats:
    """Two rows, of which the second may be zero. A failure leaves NaN, for all ranks to see."""
    rows, start = np.zeros((2, 7 + 3 * centre.mol.natm)), centre
    for row, sign in zip(rows, (1,) if direction.is_mirrored else (1, -1), strict=False):
        places = centre.mol.atom_coords()
        places[direction.atom] += sign * direction.shift
        row[:4] = direction.atom, *(sign * direction.shift)
        try:
            there = Trajectory.after(start).at(places, forces=True, tolerance=tolerance)
        except ConvergenceError:
            row[4:] = np.nan
            break
        row[4:] = _response(there, centre)
        start = _opposite(centre, there)
    return rows


def _response(there: Result, centre: Result) -> Floats:
    """The dipole about the middle of the centre, and the forces."""
    dipole = there.dipole / nist.AU2DEBYE - centre.charge * centre.mol.atom_coords().mean(0)
    return np.append(dipole, np.asarray(there.forces))


def _opposite(centre: Result, ahead: Result) -> Result:
    """A start for the point behind the centre, which is right to first order."""
    places = 2 * centre.mol.atom_coords() - ahead.mol.atom_coords()
    return replace(
        centre,
        mol=centre.mol.set_geom_(places, unit="bohr", inplace=False),
        density_matrix=2 * centre.density_matrix - ahead.density_matrix,
        warm_start=centre.warm_start
        and ahead.warm_start
        and centre.warm_start.opposite_to(ahead.warm_start),
    )
