"""The intrinsic reaction coordinate: steepest descent from a saddle, in mass-weighted space."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.analysis.symmetry import free_motions
from scf.errors import ConvergenceError, InputError, import_extra
from scf.exports.paths import numbered
from scf.exports.plots import check_plot, write_reaction_path
from scf.result import Result, Vibrations
from scf.settings import MACHINE_OPTIONS
from scf.tasks.checkpoints import check_result_path
from scf.tasks.job import Job
from scf.tasks.journal import Journal
from scf.tasks.optimization.driver import optimize
from scf.tasks.optimization.quadratic import along_steepest_descent, as_matrix, updated
from scf.tasks.optimization.steps import check_most
from scf.tasks.trajectory import Trajectory
from scf.tasks.vibrations.driver import frequencies
from scf.tasks.vibrations.hessian import Progress

log = logging.getLogger(__name__)

_SHORTEST, _FIRST, _LONGEST = 0.03, 0.12, 0.4  # steps, in √dalton · bohr
_FLAT = 1.5e-3  # hartree/bohr; below this force an optimiser goes the rest of the way
_OF_HESSIAN = {"temperature", "pressure", "isotopes", "freeze", "energy_from", "standard_state"}


class Point(NamedTuple):
    """The signed length of the path from the saddle in √dalton · bohr, the energy, and bohr."""

    distance: float
    energy: float
    coordinates: Floats


@dataclass(frozen=True, eq=False)
class ReactionPath:
    """The `points` from one side over the `saddle` to the other, and the minima at their `ends`."""

    saddle: Vibrations
    points: tuple[Point, ...]
    ends: tuple[Result, Result]

    def summary(self) -> dict[str, Any]:
        """What `lridft irc --json` prints. Its coordinates are in ångström."""
        ends = [
            {"energy": end.energy, "coordinates": end.mol.atom_coords("angstrom").tolist()}
            for end in self.ends
        ]
        path = [
            point._asdict() | {"coordinates": (BOHR_IN_ANGSTROM * point.coordinates).tolist()}
            for point in self.points
        ]
        return self.saddle.summary() | {"ends": ends, "path": path}

    def write_plot(self, path: str | PathLike[str]) -> None:
        """Draw the energy along the path."""
        distances, energies = np.array([point[:2] for point in self.points]).T
        write_reaction_path(path, distances, energies, [end.energy for end in self.ends])


def irc(
    molecule: Any,
    *,
    max_steps: int = 100,
    plot: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    callback: Callable[[Point], None] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> ReactionPath:
    """Follow the reaction down both sides of a saddle, and optimise the two minima.

    Args:
        molecule, progress, options: as for `frequencies`. A stored Hessian is used again.
        max_steps: for each side of the path, and for each optimisation.
        plot: a picture of the energy along the path.
        output: the results of the minima go to this name, with -1 and -2 added.
        callback: is given each `Point`.

    Raises:
        InputError: also if the geometry has no imaginary mode, or several.
        ConvergenceError: an SCF or an optimisation failed.
    """
    check_most(max_steps)
    import_extra("geometric", "optimize")
    if "comm" in options:
        raise InputError("irc runs in one process, with threads")
    outputs = [numbered(output, number) if output else None for number in (1, 2)]
    for path in outputs if output else ():
        check_result_path(path)
    if plot:
        check_plot(plot)
    of_hessian = {name: options.pop(name) for name in options.keys() & _OF_HESSIAN}
    job = Job.of(molecule, options)
    job = job.changed(output=job.journal.place_for("hessian.h5"))
    saddle = job.journal.once("saddle", partial(frequencies, job, progress=progress, **of_hessian))
    assert isinstance(saddle, Vibrations)
    machine = {name: getattr(job.settings, name) for name in MACHINE_OPTIONS - {"output"}}
    saddle = job.on_this_machine(saddle)
    if saddle.n_imaginary != 1:
        raise InputError(
            f"a path starts from a saddle with one imaginary mode, not {saddle.n_imaginary}; "
            "find it with optimize --transition-state"
        )
    frozen = np.zeros((saddle.mol.natm, 3), bool) if saddle.frozen is None else saddle.frozen
    if (frozen.any(axis=1) != frozen.all(axis=1)).any():
        raise InputError("irc can freeze whole atoms, but not single coordinates")
    held = [f"freeze {atom + 1}" for atom in np.flatnonzero(frozen[:, 0])]
    points, ends = [Point(0.0, saddle.energy, saddle.mol.atom_coords())], list[Result]()
    for sign, path in zip((-1, 1), outputs, strict=True):
        last: Result | None = None
        for distance, last in _descent(saddle, frozen, sign, max_steps, job.journal):
            points.append(Point(sign * distance, last.energy, last.mol.atom_coords()))
            if callback:
                callback(points[-1])
        if last is None:
            failed = replace(saddle, converged=False)
            raise ConvergenceError("the energy does not fall along the imaginary mode", failed)
        log.info("Optimising end %d of the path.", len(ends) + 1)
        aims = {"constraints": held, "max_steps": max_steps, "output": path, **machine}
        ends.append(job.journal.once(f"end-{len(ends) + 1}", partial(optimize, last, **aims)))
    found = ReactionPath(
        saddle, tuple(sorted(points, key=lambda p: p.distance)), (ends[0], ends[1])
    )
    if plot:
        found.write_plot(plot)
    return found


def _descent(
    saddle: Vibrations, frozen: Floats, sign: int, most: int, journal: Journal
) -> Iterator[tuple[float, Result]]:
    """The results on one side, with their distance. A step is as long as the model allows."""
    roots = np.repeat(np.sqrt(saddle.masses), 3)
    hessian, mode = (
        as_matrix(saddle.hessian) / np.outer(roots, roots),
        saddle.normal_modes[0].ravel(),
    )
    mode = sign * np.sign(mode[abs(mode).argmax()]) * roots * mode
    here: Result = saddle
    distance, length, gradient = 0.0, _FIRST, -np.asarray(saddle.forces).ravel() / roots
    for count in range(1, most + 1):
        step, places = length * mode / np.linalg.norm(mode), here.mol.atom_coords()
        if distance:
            free = np.linalg.qr(free_motions(places, frozen, saddle.masses) * roots[:, None])[0]
            step = free @ along_steepest_descent(free.T @ hessian @ free, gradient @ free, length)
        path = Trajectory(Job.repeating(saddle).changed(forces=True, tolerance=1e-4), here)
        ahead = partial(path.at, places + (step / roots).reshape(-1, 3))
        there = journal.once(f"point-{count}-{'ahead' if sign > 0 else 'behind'}", ahead)
        slope, expected = (
            -np.asarray(there.forces).ravel() / roots,
            step @ (gradient + 0.5 * hessian @ step),
        )
        hessian, gain = updated(hessian, step, slope - gradient), there.energy - here.energy
        if gain >= 0:
            length *= 0.5 if distance else 2.0  # a saddle that is barely converged lies to one side
            if not _SHORTEST < length < 2 * _LONGEST:
                return
            continue
        distance += float(np.linalg.norm(step))
        yield distance, there
        is_falling = np.linalg.norm(slope[~frozen.ravel()]) < np.linalg.norm(
            gradient[~frozen.ravel()]
        )
        if is_falling and abs(slope * roots)[~frozen.ravel()].max() < _FLAT:
            return
        miss = abs(gain / expected - 1)
        length *= 1.3 if miss < 0.05 else 0.7 if miss > 0.2 else 1.0
        here, gradient, length = there, slope, float(np.clip(length, _SHORTEST, _LONGEST))
    log.warning("The path has not levelled out in %d steps. The optimiser goes the rest.", most)
