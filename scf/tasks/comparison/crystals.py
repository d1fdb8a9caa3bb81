"""The fits of a crystal's density, judged by what its grid and its Ewald sums can measure."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from integrals import Basis
from scf.errors import InputError
from scf.inputs.cell import cell_of
from scf.model.crystal import CrystalSystem
from scf.model.sampling import Sampling
from scf.result import Result
from scf.tasks.comparison import request
from scf.tasks.comparison.record import Deviation

FITS = "local-difference", "local-recentred"

_TOLERANCE = 1e-12  # hartree, for the shift


def chosen_fits(fits: Any) -> list[str]:
    """As for a molecule, but the default and `all` stand for those that a crystal has."""
    names: list[str] = []
    for given in FITS if fits is None else request.listed(fits, "fit"):
        meant = request.chosen_fits(given)
        if len(meant) == 1 and meant[0] not in FITS:
            raise InputError(
                f"the fit {meant[0]} is not built for crystals; choose {' or '.join(FITS)}"
            )
        names += [name for name in meant if name in FITS]
    return list(dict.fromkeys(names))


def check_molecule(mol: Any, feature: str) -> None:
    """Refuse a crystal for a part of the comparison that needs molecular integrals."""
    if cell_of(mol):
        raise InputError(f"{feature} is not built for crystals")


def deviations(
    result: Result,
    sampling: Sampling,
    names: list[str],
    label: str,
    aux: Basis,
    level: int,
    memory: float,
) -> Iterator[Deviation]:
    """The rows of one auxiliary set. The self-energies are summed over plane waves."""
    start, limits = time.perf_counter(), result.settings.thresholds
    options: dict[str, Any] = {"thresholds": limits, "level": level, "memory": memory}
    system = CrystalSystem(sampling, aux, **options)
    total = result.density_by_spin.sum(axis=0)
    fits = {"local-difference": (pairs := system.fit.coefficients(total))}
    seconds = {"local-difference": time.perf_counter() - start}
    hartree = system.fine_hartree
    change = hartree.on_grid(total) - hartree.atomic_density
    if "local-recentred" in names:
        felt = hartree.integrals(0 * change, change - hartree.fields.values(pairs)[0])
        fits["local-recentred"] = pairs + system.recentring().solve(felt, _TOLERANCE).coefficients
        seconds["local-recentred"] = time.perf_counter() - start
    for name in names:
        residual = change - hartree.fields.values(fits[name])[0]
        spectrum = hartree.spectrum(residual)
        self_energy = 2 * (hartree.waves.energy(spectrum) + hartree.waves.faded(spectrum))
        yield Deviation(
            fit=name,
            aux=label,
            n_functions=aux.size,
            l1_norm=hartree.grid.integrate(abs(residual)),
            self_energy=self_energy,
            robust_hartree_error=-0.5 * self_energy,
            condition_number=system.fit.local.condition_number(),
            seconds=seconds[name],
            memory_bytes=system.fit.local.nbytes,
        )
