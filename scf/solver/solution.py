"""The record of a calculation. `scf.Result` adds the ways to write it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from integrals import Basis
from integrals.arrays import Floats
from scf.inputs.provenance import method_of
from scf.settings import Settings
from scf.solver import properties
from scf.solver.warm_start import WarmStart


class Iteration(NamedTuple):
    """One line of the history. `fine` says that the fine model was built in it."""

    cycle: int
    energy: float
    residual: float
    fine: bool
    seconds: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """All that a calculation found, in atomic units but for the dipole.

    Matrices and orbitals have PySCF's shapes: an open shell adds a first axis for the two spins.

    Attributes:
        energy: the total, which is the sum of `energies`.
        converged: False in the last state of a run that failed, and in one saved on the way.
        dipole: in debye, about the origin.
        spin_squared: <S²> of the determinant.
        forces: (n_atoms, 3), or None if not asked for.
        point_charge_forces: (n_charges, 3), if there are charges and forces.
        mol: the molecule and its basis, as a PySCF `Mole`.
        auxiliary, fit_coefficients: the fit of the density's change from spherical atoms.
        fit_residual: ∫|δρ| of that fit, in electrons.
        fit_error: an estimate of how far the fit lowers the energy.
        exchange_builds: how often exact exchange was built.
        timings: wall seconds by stage.
        displaced_points: those of a Hessian that is under way; see docs/files.md.
        lessons: a warm start for a run at a geometry nearby. It is not saved.
        exchange_error: an estimate of the exchange grid's error, if there was such a grid.
        provenance: the names of the `basis`, `pseudo` and `aux` used, and lridft's `version`.
    """

    energy: float
    converged: bool
    energies: dict[str, float]
    dipole: Floats
    spin_squared: float
    forces: Floats | None = field(repr=False)
    density_matrix: Floats = field(repr=False)
    mo_energy: Floats = field(repr=False)
    mo_coeff: Floats = field(repr=False)
    mo_occ: Floats = field(repr=False)
    mol: Any = field(repr=False)
    settings: Settings = field(repr=False)
    auxiliary: Basis = field(repr=False)
    fit_coefficients: Floats = field(repr=False)
    fit_residual: float
    fit_error: float
    exchange_builds: int = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    point_charge_forces: Floats | None = field(default=None, repr=False)
    displaced_points: Floats | None = field(default=None, repr=False)
    lessons: WarmStart | None = field(default=None, repr=False)
    exchange_error: float | None = field(default=None, repr=False)
    provenance: dict[str, str | None] = field(default_factory=dict, repr=False)

    @property
    def charge(self) -> int:
        """The charge of the molecule."""
        return int(self.mol.charge)

    @property
    def multiplicity(self) -> int:
        """2S + 1"""
        return abs(int(self.mol.spin)) + 1

    @property
    def homo(self) -> float | None:
        """The energy of the highest orbital that is more than half full."""
        return max(self.mo_energy[properties.filled(self.mo_occ)].tolist(), default=None)

    @property
    def lumo(self) -> float | None:
        """The energy of the lowest other orbital, if the basis has one."""
        return min(self.mo_energy[~properties.filled(self.mo_occ)].tolist(), default=None)

    def mulliken_charges(self) -> Floats:
        """The charge of each atom by Mulliken's partition."""
        return properties.atomic_charges(self.mol, self.density_matrix, lowdin=False)

    def lowdin_charges(self) -> Floats:
        """The charge of each atom in the symmetrically orthogonalised basis."""
        return properties.atomic_charges(self.mol, self.density_matrix, lowdin=True)

    def method(self) -> dict[str, Any]:
        """What was computed, with defaults filled in. None stands for what is absent."""
        return method_of(self.settings, self.provenance)

    def summary(self) -> dict[str, Any]:
        """The small quantities as plain data: what `lridft run --json` prints."""
        arrays = {"forces": self.forces, "point_charge_forces": self.point_charge_forces}
        forces = {name: array.tolist() for name, array in arrays.items() if array is not None}
        return {
            "energy": self.energy,
            "converged": self.converged,
            "n_atoms": int(self.mol.natm),
            "charge": self.charge,
            "multiplicity": self.multiplicity,
            "dipole": self.dipole.tolist(),
            **forces,
            "energies": self.energies,
            "homo": self.homo,
            "lumo": self.lumo,
            "spin_squared": self.spin_squared,
            **self.method(),
            "n_basis": int(self.mol.nao),
            "n_auxiliary": self.auxiliary.size,
            "fit_residual": None if np.isnan(self.fit_residual) else self.fit_residual,
            "fit_error": None if np.isnan(self.fit_error) else self.fit_error,
            "exchange_error": self.exchange_error,
            "cycles": len(self.history),
            "exchange_builds": self.exchange_builds,
            "timings": self.timings,
        }
