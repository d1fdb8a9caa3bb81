"""Harmonic frequencies from end to end: the centre, its Hessian, and the warnings they deserve."""

from __future__ import annotations

import logging
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from integrals.arrays import Floats
from integrals.library.elements import element_of
from scf.analysis.harmonic import NOISE
from scf.analysis.thermochemistry import check_conditions, standard_pressure
from scf.errors import ConvergenceError, InputError
from scf.exports.result_file import same_calculation
from scf.inputs.cell import check_not_crystal
from scf.inputs.electrons import has_free_spin
from scf.inputs.functionals import parse_functional
from scf.inputs.held import chosen_atoms, held_coordinates
from scf.inputs.isotopes import masses_of
from scf.inputs.sources import read_source
from scf.result import Result, Vibrations, load
from scf.settings import Settings
from scf.solver.guess import same_atoms
from scf.tasks.checkpoints import left_in
from scf.tasks.job import Job
from scf.tasks.single_point.driver import solve
from scf.tasks.trajectory import Trajectory
from scf.tasks.vibrations.hessian import TOLERANCE, Progress, hessian_at
from scf.terms.grid.contraction import TAU

log = logging.getLogger(__name__)

_STATIONARY = 1e-3  # hartree/bohr, about twice what an optimisation leaves
_GRID, _GRID_WITH_TAU = 4, 5
_SAME_PLACE = 1e-3  # bohr
_SOFT = 150.0  # cm⁻¹; on level 3, softer modes are off by 2, and a free methyl rotor by 40


class Conditions(NamedTuple):
    """What turns a Hessian into frequencies and free energies."""

    masses: Floats
    temperature: float
    pressure: float
    frozen: Floats | None = None
    energy_from: dict[str, Any] | None = None

    @staticmethod
    def of(job: Job, isotopes: Any, temperature: float, pressure: float) -> Conditions:
        """Checked, with the masses that the job's input states."""
        check_conditions(temperature, pressure)
        symbols = tuple(map(element_of, job.mol.elements))
        stated = getattr(job.stored or read_source(job.source, "bohr").geometry, "masses", ())
        return Conditions(masses_of(symbols, stated, isotopes), temperature, pressure)

    def holding(self, frozen: Floats) -> Conditions:
        """With this (n_atoms, 3) mask of coordinates that do not vibrate."""
        if frozen.all():
            raise InputError("all atoms are frozen, so nothing can vibrate")
        return self._replace(frozen=frozen if frozen.any() else None)


def frequencies(
    molecule: Any,
    temperature: float = 298.15,
    pressure: float = 101325.0,
    *,
    isotopes: Any = None,
    freeze: Any = None,
    energy_from: Any = None,
    standard_state: str | None = None,
    progress: Progress | None = None,
    comm: Any = None,
    **options: Any,
) -> Vibrations:
    """Harmonic frequencies, IR intensities and thermochemistry.

    Args:
        molecule: what `run` takes. A Hessian that it has is used again unless options change
            its method, and so is one of the same calculation in `output`.
        temperature, pressure: in kelvin and pascal.
        isotopes: masses or mass numbers by element or by atom from 0, such as `{"H": 2, 0: 18}`.
        freeze: atoms that do not vibrate, as text from 1 such as `1-3,7`, or as indices from 0.
            ASE's `FixAtoms` and `FixCartesian` hold too, and so do those of a result.
        energy_from: a result at this geometry, or its file. Its energy enters the enthalpy and
            the Gibbs energy.
        standard_state: `1atm` or `1M`, in the place of `pressure`.
        progress: is told how many displaced points are done, and how many there are.
        comm: an mpi4py communicator, whose ranks share the displaced points.
        options: those of `run`. With `output`, a run that was stopped goes on where it was.

    Raises:
        InputError, ConvergenceError: as for `run`.
    """
    job = Job.of(molecule, options, comm)
    stored = job.stored
    check_free(job.mol, job.settings)
    pressure = standard_pressure(standard_state, temperature, pressure)
    conditions = Conditions.of(job, isotopes, temperature, pressure)
    conditions = conditions.holding(_frozen(stored or job.source, freeze, job.mol.natm))
    if energy_from is not None:
        conditions = conditions._replace(energy_from=_joined(energy_from, job.mol))
    elif isinstance(job.done, Vibrations):
        conditions = conditions._replace(energy_from=job.done.energy_from)
    centre = _from_result(job, job.done) if job.done else centre_of(job)
    joined = conditions.energy_from
    if joined and joined.get("multiplicity", centre.multiplicity) != centre.multiplicity:
        raise InputError(f"--energy-from has another multiplicity than {centre.multiplicity}")
    result = vibrations_at(job, centre, conditions, progress)
    is_default = "grid" not in job.stated and not isinstance(stored, Vibrations)
    if is_default and job.ranks.agree(_needs_finer_grid(result)):
        log.info("The soft modes need a finer grid than this result has. Going on with that.")
        result = vibrations_at(job, centre_of(job), conditions, progress)
    log_warnings(result)
    return job.finished(result)


def vibrations_at(
    job: Job, centre: Result, conditions: Conditions, progress: Progress | None
) -> Vibrations:
    """`centre` with its Hessian, which is computed unless it has one for all atoms that move."""
    fields = centre.own_fields()
    frozen, plain = conditions.frozen, Result(**fields)
    moving = slice(None) if frozen is None else ~np.all(frozen, axis=1)
    if isinstance(centre, Vibrations) and centre.hessian[moving].any(axis=(1, 2, 3)).all():
        hessian, slopes = centre.hessian, centre.dipole_derivatives
    else:
        tolerance = min(centre.settings.residual_tolerance, TOLERANCE)
        hessian, slopes = hessian_at(plain, job.ranks, progress, job.checkpoints, tolerance, frozen)
    fields |= conditions._asdict() | {"displaced_points": None}
    result = Vibrations(**fields, hessian=hessian, dipole_derivatives=slopes)
    job.checkpoints.write(result)
    return result


def for_frequencies(job: Job) -> Job:
    """With this task's default grid, which is finer than that of an energy."""
    return job if "grid" in job.stated else job.changed(grid=_grid_for(job.settings))


def _grid_for(settings: Settings) -> int:
    components = parse_functional(settings.xc, settings.omega).components
    return _GRID_WITH_TAU if components > TAU else _GRID if components else settings.grid


def _needs_finer_grid(result: Vibrations) -> bool:
    is_coarse = result.settings.grid < _grid_for(result.settings)
    return is_coarse and bool((abs(result.frequencies) < _SOFT).any())


def check_free(mol: Any, settings: Settings) -> None:
    """Refuse a molecule whose translations and rotations cannot be projected out."""
    check_not_crystal(mol, "frequencies", "Phonons or Vibrations")
    if not mol.atom_charges().all():
        raise InputError("ghost atoms have no frequencies")
    for name in ("point_charges", "electric_field"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"frequencies cannot be combined with --{name.replace('_', '-')}, "
                "in which the molecule is not free to move and turn"
            )


def _frozen(molecule: Any, freeze: Any, n_atoms: int) -> Floats:
    if freeze is None and isinstance(molecule, Vibrations) and molecule.frozen is not None:
        return molecule.frozen
    frozen = held_coordinates(molecule, n_atoms)
    frozen[chosen_atoms(() if freeze is None else freeze, n_atoms, "--freeze")] = True
    return frozen


def _joined(source: Any, mol: Any) -> dict[str, Any]:
    """The energy and the method of another result, which must be of this state at this place."""
    other = load(source) if isinstance(source, str | PathLike) else source
    if not isinstance(other, Result) or not other.converged:
        raise InputError("--energy-from needs a converged result")
    has_other_spin = mol.spin != other.mol.spin and not has_free_spin(mol)
    if not same_atoms(mol, other.mol) or mol.charge != other.charge or has_other_spin:
        raise InputError("--energy-from has other atoms, or another charge or multiplicity")
    shift = abs(pdist(mol.atom_coords()) - pdist(other.mol.atom_coords())).max(initial=0)
    if shift > _SAME_PLACE:
        raise InputError(f"--energy-from has another geometry, by {shift:.2g} bohr in a distance")
    return {"energy": other.energy, "multiplicity": other.multiplicity} | other.method()


def log_warnings(result: Vibrations) -> None:
    """Warn of forces that do not vanish, of a coarse grid, and of imaginary modes."""
    held = False if result.frozen is None else result.frozen
    largest = np.linalg.norm(np.where(held, 0.0, np.asarray(result.forces)), axis=1).max()
    if largest > _STATIONARY:
        log.warning(
            "The geometry is not stationary: a force is %.1e hartree/bohr. "
            "Optimise it with the same options before you use these frequencies.",
            largest,
        )
    if _needs_finer_grid(result):
        log.warning("Modes below %g cm-1 need --grid %d.", _SOFT, _grid_for(result.settings))
    wavenumbers = -result.frequencies[result.frequencies < 0]
    for chosen, remark in (
        (wavenumbers > NOISE, "The thermochemistry leaves out the imaginary modes: %s cm-1."),
        (
            wavenumbers <= NOISE,
            "These modes are imaginary within the noise, and count as real: %s cm-1.",
        ),
    ):
        if chosen.any():
            tell = log.warning if result.n_imaginary > 1 else log.info
            tell(remark, ", ".join(f"{wavenumber:.0f}i" for wavenumber in wavenumbers[chosen]))


def centre_of(job: Job) -> Result:
    """The SCF, with what the job's start or output already holds of this Hessian."""
    job = for_frequencies(job).changed(forces=True, tolerance=job.settings.tolerance or TOLERANCE)
    start = _resumed(job, job.settings)
    if not (isinstance(start, Result) and same_calculation(start, job.mol, job.settings)):
        return solve(job)[0]
    if isinstance(start, Vibrations):
        log.info("The Hessian of this calculation is stored already.")
        return start
    centre = solve(job.changed(start=start, output=None))[0]
    settings = replace(centre.settings, output=job.settings.output)
    return replace(centre, settings=settings, displaced_points=start.displaced_points)


def _from_result(job: Job, result: Result) -> Result:
    """The same on the result's own grid."""
    if not result.converged:
        raise ConvergenceError("the result is not converged", result)
    if not isinstance(result, Vibrations):
        result = job.on_this_machine(_resumed(job, result.settings))
    if isinstance(result, Vibrations):
        return result
    again = Trajectory.after(result).at(result.mol.atom_coords(), forces=True, tolerance=TOLERANCE)
    return replace(again, settings=result.settings, displaced_points=result.displaced_points)


def _resumed(job: Job, settings: Settings) -> Any:
    """What a stopped run with these settings has left in the job's output, or else its start."""
    if job.start is not job.stored:
        return job.start
    earlier = job.ranks.from_first(lambda: earlier_run(job.settings.output, job.mol, settings))
    return earlier or job.start


def earlier_run(path: Any, mol: Any, settings: Settings) -> Result | None:
    """What a file holds, if that is this very calculation."""
    return left_in(path, lambda stored: same_calculation(stored, mol, settings))
