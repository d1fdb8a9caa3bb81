"""A system with no electrons, such as a proton: there is nothing to iterate or to fit."""

from __future__ import annotations

import numpy as np

from scf.model import System
from scf.model.assembly import external_terms, forces_on_charges, solvent_terms
from scf.result import Iteration, Result
from scf.settings import Settings
from scf.solver import properties
from scf.terms.core import Kinetic, Nuclei
from scf.terms.term import Term, combined


def bare_nuclei(system: System, settings: Settings) -> Result:
    """The result for the nuclei in their surroundings, with the empty levels of one electron."""
    mol, space = system.mol, system.space
    density, (tension, solvent) = np.zeros((1, mol.nao, mol.nao)), solvent_terms(system, settings)
    terms: list[Term] = [Kinetic(system.basis), Nuclei(mol, system.potential)]
    terms += [
        *external_terms(system, settings),
        *tension,
        *(pair.fine for pair in solvent.values()),
    ]
    core = combined(term(density) for term in terms)
    (levels,), vectors = np.linalg.eigh(space.operator(core.matrix))
    forces = (
        -np.sum([term.gradient(density) for term in terms], axis=0) if settings.forces else None
    )
    coefficients, timings = system.fit.coefficients(density[0]), system.stage.summary()
    return Result(
        energy=float(core.energy),
        converged=True,
        energies={name: float(value) for name, value in core.energies.items()},
        dipole=properties.dipole(mol, density),
        spin_squared=0.0,
        forces=forces,
        point_charge_forces=forces_on_charges(terms, solvent, density) if settings.forces else None,
        density_matrix=density[0],
        mo_energy=levels,
        mo_coeff=space.coefficients(vectors)[0],
        mo_occ=np.zeros_like(levels),
        mol=mol,
        settings=settings,
        auxiliary=system.fit.auxiliary,
        fit_coefficients=coefficients,
        fit_residual=0.0,
        fit_error=0.0,
        exchange_builds=0,
        stable=settings.stability or None,
        polarizability=np.zeros((3, 3)) if settings.polarizability else None,
        dynamic_polarizability=None if settings.frequency is None else np.zeros((3, 3)),
        history=(Iteration(1, float(core.energy), 0.0, True, timings["total"]),),
        timings=timings,
    )
