"""A system with no electrons, such as a proton: there is nothing to iterate or to fit."""

from __future__ import annotations

import numpy as np

import integrals
from scf.model import System
from scf.model.space import OrbitalSpace
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.terms.core import Kinetic, Nuclei
from scf.terms.term import combined


def bare_nuclei(system: System, settings: Settings) -> Result:
    """The result whose energy is the nuclear repulsion, with the empty levels of one electron."""
    mol, density = system.mol, np.zeros((1, system.basis.size, system.basis.size))
    nuclei = Nuclei(mol, system.potential)
    core = combined([Kinetic(system.basis)(density), nuclei(density)])
    space = OrbitalSpace(*np.linalg.eigh(integrals.overlap(system.basis)), system.ranks)
    levels, vectors = np.linalg.eigh(space.operator(core.matrix))
    forces = -nuclei.gradient(density) if settings.forces else None
    coefficients, timings = system.fit.coefficients(density[0]), system.stage.summary()
    return Result(
        energy=float(core.energy),
        converged=True,
        energies={name: float(value) for name, value in core.energies.items()},
        dipole=properties.dipole(mol, density),
        spin_squared=0.0,
        forces=forces,
        density_matrix=density[0],
        mo_energy=levels,
        mo_coeff=space.coefficients(vectors),
        mo_occ=np.zeros_like(levels),
        mol=mol,
        settings=settings,
        auxiliary=system.fit.auxiliary,
        fit_coefficients=coefficients,
        fit_residual=0.0,
        fit_error=0.0,
        exchange_builds=0,
        history=(Iteration(1, float(core.energy), 0.0, True, timings["total"]),),
        timings=timings,
    )
