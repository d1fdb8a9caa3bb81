"""One comparison from end to end: check the request, make each fit, measure it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from integrals import Basis
from scf.errors import InputError
from scf.inputs.functionals import parse_functional
from scf.model.sampling import Sampling, reach_of
from scf.resources import PROGRAM_BYTES, Stopwatch, memory_limit, thread_limits
from scf.result import Result
from scf.settings import Settings
from scf.tasks.comparison import crystals, request
from scf.tasks.comparison.densities import Density, MatrixDensity
from scf.tasks.comparison.global_fits import GloballyFitted, fit_globally, metric_bytes
from scf.tasks.comparison.local_fits import LOCAL_FITS, LocallyFitted
from scf.tasks.comparison.record import Deviation, Findings
from scf.tasks.comparison.yardstick import Yardstick
from scf.tasks.single_point.footprint import Footprint

_LOWEST_DEFAULT_GRID = 3

# What a comparison holds beside a fit: the grid of each atom, and dense matrices.
_BYTES_PER_ATOM = 3e6
_DENSE_MATRICES = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Findings):
    """`Findings` that can be written as a table or a report."""

    __doc__ = Findings.__doc__  # `help` then explains the fields

    def write_csv(self, path: str | PathLike[str]) -> None:
        """Write the rows as a CSV file. Only an earlier table is replaced."""
        from scf.tasks.comparison.output.table import write_csv

        write_csv(self.rows, path)

    def write_report(
        self,
        folder: str | PathLike[str],
        *,
        title: str = "",
        plane: Sequence[int] | None = None,
        bond: Sequence[int] | None = None,
        cubes: bool = False,
    ) -> None:
        """Write `index.html` and its plots into `folder`. Only an earlier report is replaced.

        Args:
            title: plain text for the top of the page.
            plane: three atoms, counted from 0, on whose plane δρ is drawn.
            bond: two atoms, along whose line δρ is drawn.
            cubes: also write the true, fitted and difference densities as Gaussian cube files.
        """
        from scf.tasks.comparison.crystals import check_molecule
        from scf.tasks.comparison.output.report import Report

        check_molecule(self._true.mol, "a report with plots")
        report = Report(folder, self._true.basis, plane=plane, bond=bond, cubes=cubes)
        report.write(self, self._true, self._densities, title)


def compare(
    source: Any,
    second: Any = None,
    /,
    *,
    fits: Any = None,
    aux: Any = None,
    attenuation: float | None = None,
    xc: str | None = None,
    grid: int | None = None,
    threads: int | None = None,
    memory: float | str | None = None,
) -> Comparison:
    """Measure how far fitted densities, or that of another result, lie from a true density.

        compare(result)                  # a `Result`, or its file
        compare(mol, density_matrix)     # any PySCF `Mole`
        compare(result, other_result)    # on the same geometry

    Args:
        fits: one or a list of `local-whole`, `local-difference`, `local-recentred`,
            `global-overlap`, `global-coulomb` and `global-attenuated`, or `all`. By default the
            local ones and `global-coulomb`. A crystal has `local-difference` and `local-recentred`.
        aux: one or a list of what `lri.auxiliary_basis` takes. By default the result's own set,
            or `normal`.
        attenuation: the ω in erfc(ωr)/r for `global-attenuated`, by default 0.3 per bohr.
        xc: the functional that judges the densities, by default the result's own, or PBE.
        grid: the level of the grid, by default the result's own but at least 3.
        threads, memory: as for `lridft.run`. A global fit that needs more memory is skipped.

    Raises:
        InputError: the input cannot be used.
        ConvergenceError: a result is not converged.
    """
    result = None if hasattr(source, "_bas") else request.converged_result(source)
    settings = _settings(result, xc, grid, threads=threads, memory=memory)
    functional = parse_functional(settings.xc, settings.omega)
    if result is not None and result.cell is not None and second is None:
        names = crystals.chosen_fits(fits)
        request.chosen_attenuation(attenuation, names)
        return _of_crystal(result, names, aux, settings)
    given = (source, second) if result is None else (result.mol, result.density_matrix)
    crystals.check_molecule(given[0], "comparing two results" if result else "comparing a matrix")
    true = request.checked_density(*given)

    other, names, sets = None, [], {}
    if result is not None and second is not None:
        if any(option is not None for option in (fits, aux, attenuation)):
            raise InputError("two results are compared as they are; choose no fit or auxiliary set")
        other = _second_density(true, second)
    else:
        names, sets = request.chosen_fits(fits), _auxiliary_sets(true.basis, aux, result)
    omega = request.chosen_attenuation(attenuation, names)

    with thread_limits(settings.threads, true.basis.size):
        with Stopwatch()("true density"):
            yardstick = Yardstick(true, functional, settings.grid)
        table = _Table(true, yardstick, omega, memory_limit(settings.memory))
        if other is not None:
            table.add_result(other)
        for label, functions in sets.items():
            for name in names:
                table.add_fit(name, label, functions)
    return Comparison(
        rows=tuple(table.rows),
        skipped=tuple(table.skipped),
        n_electrons=yardstick.electrons,
        xc=settings.xc,
        grid=int(settings.grid),
        _true=true,
        _densities=tuple(table.densities),
    )


def _of_crystal(result: Result, names: list[str], aux: Any, settings: Settings) -> Comparison:
    basis, level = Basis.from_pyscf(result.mol), int(settings.grid)
    sets, rows = _auxiliary_sets(basis, aux, result), list[Deviation]()
    with thread_limits(settings.threads, basis.size):
        functional = parse_functional(settings.xc, settings.omega)
        reach, symmetry = reach_of(basis, functional), result.settings.thresholds.symmetry
        sampling = Sampling(
            result.mol, result.settings.kpoints, reach, symmetry, result.supercell.mesh
        )
        spare = Footprint(result.mol, functional, settings, 1, sampling).spare()
        for label, functions in sets.items():
            rows += crystals.deviations(result, sampling, names, label, functions, level, spare)
    return Comparison(
        rows=tuple(rows),
        skipped=(),
        n_electrons=float(result.mol.nelectron),
        xc=settings.xc,
        grid=level,
        _true=MatrixDensity(result.mol, np.empty((0, basis.size, basis.size))),
        _densities=(),
    )


def _settings(result: Result | None, xc: str | None, grid: int | None, **limits: Any) -> Settings:
    original = Settings() if result is None else result.settings
    return Settings(
        xc=original.xc if xc is None else xc,
        omega=original.omega if xc in (None, original.xc) else None,
        grid=max(original.grid, _LOWEST_DEFAULT_GRID) if grid is None else grid,
        **limits,
    )


def _auxiliary_sets(basis: Basis, aux: Any, result: Result | None) -> dict[str, Basis]:
    if aux is None and result is not None and not result.settings.is_unfitted:
        # By its functions: a file may have changed since.
        return {request.set_name(result.settings.aux): result.auxiliary}
    return request.chosen_sets(basis, "normal" if aux is None else aux)


def _second_density(true: MatrixDensity, source: Result | str | PathLike[str]) -> MatrixDensity:
    result = request.converged_result(source)
    crystals.check_molecule(result.mol, "comparing two results")
    request.check_same_molecule(true.mol, result.mol)
    return request.checked_density(result.mol, result.density_matrix)


class _Table:
    """The rows so far, with the density behind each."""

    def __init__(
        self, true: MatrixDensity, yardstick: Yardstick, attenuation: float, memory: float
    ) -> None:
        self._true, self._yardstick, self._attenuation = true, yardstick, attenuation
        held = _BYTES_PER_ATOM * true.basis.n_atoms + 8 * _DENSE_MATRICES * true.basis.size**2
        self._memory, self._spare = memory, memory - PROGRAM_BYTES - held
        self._stage = Stopwatch()
        self.rows: list[Deviation] = []
        self.densities: list[Density] = []
        self.skipped: list[str] = []

    def add_result(self, density: MatrixDensity) -> None:
        with self._stage("second density"):
            self._add(density, fit="result", n_functions=density.basis.size)

    def add_fit(self, name: str, label: str, aux: Basis) -> None:
        with self._stage(f"{name} fit"):
            fitted = self._fit(name, aux)
            if isinstance(fitted, str):
                self.skipped.append(f"{name} with {label} is skipped: {fitted}")
                return
            self._add(
                fitted.density,
                fit=name,
                aux=label,
                n_functions=aux.size,
                condition_number=fitted.condition_number(),
                seconds=fitted.seconds,
                memory_bytes=fitted.nbytes,
                pairs=fitted.pair_errors(),
            )

    def _add(self, density: Any, **fields: Any) -> None:
        fields |= self._yardstick.measure(density)
        self.rows.append(Deviation(**fields))
        self.densities.append(density)

    def _fit(self, name: str, aux: Basis) -> LocallyFitted | GloballyFitted | str:
        """The fit, or why it cannot be made. Pair fits that find no room are solved at each use."""
        if name in LOCAL_FITS:
            return LOCAL_FITS[name](self._true, aux, max(self._spare, 0.0))
        if metric_bytes(aux) > self._spare:
            needed = self._memory - self._spare + metric_bytes(aux)
            return (
                f"{aux.size} functions need about {needed / 1e9:.2f} GB of memory, "
                f"but the limit is {self._memory / 1e9:.2f} GB (--memory)"
            )
        omega = {"global-coulomb": 0.0, "global-attenuated": self._attenuation}.get(name)
        try:
            return fit_globally(self._yardstick.projections, aux, omega)
        except MemoryError:
            return f"the memory ran out with {aux.size} functions"
        except np.linalg.LinAlgError:
            return "its metric is singular within rounding"
