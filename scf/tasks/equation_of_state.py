"""The energy of a crystal against its volume, with Birch and Murnaghan's curve of third order."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import ConvergenceError, InputError
from scf.inputs.cell import GPA, check_crystal
from scf.result import Result
from scf.tasks.job import Job

log = logging.getLogger(__name__)

_STEP = 1.02  # from one volume to the next
_EACH_SIDE, _FURTHEST = 3, 25  # such steps: around the lowest energy, and from the input
_MOST_RELAXING_STEPS = 100
_ROUGH = 0.01  # the misfit that is warned of, over the range of the energies


@dataclass(frozen=True, eq=False)
class EquationOfState:
    """`results` are those of rising volumes around the minimum. Figures are per cell."""

    results: tuple[Result, ...] = field(repr=False)

    @property
    def volumes(self) -> Floats:
        """In Å³."""
        return np.array([result.volume for result in self.results])

    @property
    def energies(self) -> Floats:
        """In hartree."""
        return np.array([result.energy for result in self.results])

    def curve(self, volumes: Any) -> Any:
        """The fitted energy at these volumes."""
        return self._cubic(np.power(volumes, -2 / 3))

    @property
    def volume(self) -> float:
        """That of the minimum, in Å³."""
        return float(self._minimum**-1.5)

    @property
    def energy(self) -> float:
        """That of the minimum."""
        return float(self._cubic(self._minimum))

    @property
    def bulk_modulus(self) -> float:
        """In GPa."""
        curvature = self._cubic.deriv(2)(self._minimum)
        return float(4 / 9 * curvature * self._minimum**3.5 * BOHR_IN_ANGSTROM**3 * GPA)

    @property
    def bulk_modulus_derivative(self) -> float:
        """By the pressure."""
        second, third = (self._cubic.deriv(order)(self._minimum) for order in (2, 3))
        return float(4 + 2 / 3 * self._minimum * third / second)

    @property
    def cell(self) -> Floats:
        """That of the nearest result, scaled to `volume`, as rows in bohr."""
        nearest = abs(self.volumes - self.volume).argmin()
        return self.results[nearest].supercell.vectors * np.cbrt(
            self.volume / self.volumes[nearest]
        )

    @property
    def misfit(self) -> float:
        """The largest distance of an energy from the curve."""
        return float(abs(self.curve(self.volumes) - self.energies).max())

    def summary(self) -> dict[str, Any]:
        """What `lridft eos --json` prints."""
        names = "energy", "volume", "bulk_modulus", "bulk_modulus_derivative", "misfit"
        return {
            **{name: getattr(self, name) for name in names},
            "converged": True,
            "n_atoms": int(self.results[0].mol.natm),
            "cell": (self.cell * BOHR_IN_ANGSTROM).tolist(),
            "volumes": self.volumes.tolist(),
            "energies": self.energies.tolist(),
            **self.results[0].method(),
        }

    def write_plot(self, path: str | PathLike[str]) -> None:
        """Draw the energies and the curve."""
        from scf.exports.plots import write_equation_of_state

        write_equation_of_state(path, self)

    @cached_property
    def _cubic(self) -> Polynomial:
        """The curve is a cubic in V^(-2/3), so a linear fit finds it."""
        return Polynomial.fit(self.volumes ** (-2 / 3), self.energies, 3)

    @cached_property
    def _minimum(self) -> float:
        """Its V^(-2/3), or NaN if it is not among the volumes."""
        (low, high), roots = self._cubic.domain, self._cubic.deriv().roots()
        inside = [x.real for x in map(complex, roots) if not x.imag and low < x.real < high]
        return next((x for x in inside if self._cubic.deriv(2)(x) > 0), np.nan)


def eos(
    crystal: Any,
    *,
    rigid: bool = False,
    callback: Callable[[Result], None] | None = None,
    comm: Any = None,
    **options: Any,
) -> EquationOfState:
    """Seven volumes, 2% apart, around the lowest energy. All have the same mesh.

    At each, the atoms and the shape of the cell relax as far as the space group lets them.

    Args:
        crystal, comm, options: those of `run`.
        rigid: only scale the crystal.
        callback: is given the result of each volume.

    Raises:
        ConvergenceError: an SCF or a relaxation failed, or there is no minimum nearby.
    """
    from scf.tasks.optimization.crystals import Relaxation

    job, points, count = Job.of(crystal, options, comm), dict[int, Result](), itertools.count(1)
    if job.settings.output:
        raise InputError("eos writes no result file; run the cell that it finds")
    check_crystal(job.mol, "eos")
    if not all(job.mol.crystal.cell.periodic):
        raise InputError("eos needs a volume, which a slab or a wire does not have")
    relaxation = Relaxation(job)
    relaxed = partial(relaxation.run, _MOST_RELAXING_STEPS, cell=True, pressure=None)
    atoms, rigid = relaxation.atoms, rigid or relaxation.is_rigid
    first_volume, shapes = atoms.get_volume(), {0: (atoms.positions.copy(), atoms.cell.copy())}
    while missing := [
        step for step in (_wanted(points) if points else shapes) if step not in points
    ]:
        if abs(step := missing[0]) > _FURTHEST + _EACH_SIDE:
            raise ConvergenceError(
                "the energy has no minimum near this volume", relaxation.path.last
            )
        nearest = min(shapes, key=lambda other: abs(other - step))
        if points:
            relaxation.path.last = points[nearest]
        factor = np.cbrt(first_volume * _STEP**step / shapes[nearest][1].volume)
        atoms.positions, atoms.cell = (factor * np.array(part) for part in shapes[nearest])
        result = relaxation.once(f"volume-{next(count)}", relaxation.here if rigid else relaxed)
        if points and result.settings.smearing != points[nearest].settings.smearing:
            log.info(
                "It is a metal at this volume, so all volumes are computed again with smearing."
            )
            points.clear()
        points[step], shapes[step] = result, (atoms.positions.copy(), atoms.cell.copy())
        shapes = {known: shapes[known] for known in points}
        if callback:
            callback(result)
        if step == _wanted(points)[0] and relaxation.renews_mesh():
            points, shapes = {}, {step: shapes[step]}
    found = EquationOfState(tuple(points[step] for step in sorted(_wanted(points))))
    if np.isnan(found.volume):
        raise ConvergenceError("the energies are too rough for a minimum", result)
    if found.misfit > _ROUGH * np.ptp(found.energies):
        log.warning(
            "The energies lie up to %.0e hartree off the curve. The state may change with the "
            "volume, or the mesh or the grid may be too coarse.",
            found.misfit,
        )
    return found


def _wanted(points: dict[int, Result]) -> list[int]:
    """The steps around the lowest energy so far, the nearest first."""
    lowest = min(points, key=lambda step: points[step].energy, default=0)
    return [lowest + away for away in sorted(range(-_EACH_SIDE, _EACH_SIDE + 1), key=abs)]
