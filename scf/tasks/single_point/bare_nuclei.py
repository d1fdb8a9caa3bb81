"""A system with no electrons, such as a proton: there is nothing to iterate or to fit."""

from __future__ import annotations

import numpy as np

import integrals
from lri.fields import Fields
from scf.model import System
from scf.model.space import OrbitalSpace
from scf.model.surroundings import Surroundings
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.terms.core import Kinetic, Nuclei
from scf.terms.term import Sum, Term, combined


def bare_nuclei(system: System, settings: Settings) -> Result:
    """The result for the nuclei in their surroundings, with the empty levels of one electron."""
    mol, density = system.mol, np.zeros((1, system.basis.size, system.basis.size))
    around = Surroundings(system, settings, Fields(system.fit.auxiliary))
    terms: list[Term] = [Kinetic(system.basis), Nuclei(mol, system.potential), *around.fixed]
    terms += [own.fine for own in around.anchored]
    core = combined(term(density) for term in terms)
    space = OrbitalSpace(*np.linalg.eigh(integrals.overlap(system.basis)), system.ranks)
    levels, vectors = np.linalg.eigh(space.operator(core.matrix))
    forces = -Sum(terms).gradient(density) if settings.forces else None
    coefficients, timings = system.fit.coefficients(density[0]), system.stage.summary()
    return Result(
        energy=float(core.energy),
        converged=True,
        energies={name: float(value) for name, value in core.energies.items()},
        dipole=properties.dipole(mol, density),
        spin_squared=0.0,
        forces=forces,
        point_charge_forces=around.charge_forces if settings.forces else None,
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
