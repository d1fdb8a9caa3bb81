"""The settings of dynamics, which needs smooth forces but not the last digits of an energy.

docs/accuracy.md has their errors.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from scf.inputs.cell import crystal_of
from scf.model.grids import lightness
from scf.tasks.job import Job
from scf.terms.grid.contraction import TAU

_TOLERANCE = 2e-5  # times the root of the number of atoms
_OF_CRYSTALS: dict[str, Any] = {
    "grid_overlap": 1e-6,
    "coarse_grid_overlap": 1e-5,
    "residual_cutoff": 8.0,
}


def for_dynamics(job: Job) -> Job:
    """With these defaults. A `grid` or a fit that is stated brings the energy of `run`."""
    mol, functional = job.mol, job.functional
    changes: dict[str, Any] = {"tolerance": _TOLERANCE * mol.natm**0.5}
    has_fit = "aux" in job.stated and not job.settings.is_unfitted
    if "grid" not in job.stated and functional.components <= TAU:
        if not crystal_of(mol):
            changes["grid"] = 2
        elif mol._pseudo and not functional.is_hybrid and not has_fit:
            changes["grid"] = (
                2 if lightness(mol) == {True, False} else 1
            )  # no `LIGHT` for a mixture
            changes["aux"] = "none"
            changes["thresholds"] = replace(job.settings.thresholds, **_OF_CRYSTALS)
    return job.changed(forces=True, **{name: changes[name] for name in changes.keys() - job.stated})
