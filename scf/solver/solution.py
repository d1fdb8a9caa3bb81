"""The record of a calculation. `scf.Result` adds the ways to write it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from integrals import Basis
from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.periodic import Supercell
from scf.inputs.cell import GPA, crystal_of
from scf.inputs.provenance import method_of
from scf.resources import thread_limits
from scf.settings import Settings
from scf.solver import properties
from scf.solver.warm_start import WarmStart
from scf.solver.zone import TOUCHING, BlochHamiltonian, dip, dispersing_axes, roughly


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
    A crystal's energies are per cell. Its orbitals have an axis for the k-points, and its density
    matrix is (n, N·n), between the functions of one cell and those of its `supercell`.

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
        warm_start: a warm start for a run at a geometry nearby. It is not saved.
        stress: (3, 3), with ASE's sign, or None if not asked for.
        kpoint_fractions, kpoint_weights: a crystal's distinct k-points, in reciprocal cell vectors.
        exchange_error: an estimate of the exchange grid's error, if there was such a grid.
        provenance: the names of the `basis`, `pseudo` and `aux` used, and lridft's `version`.
        stable: whether the state is a minimum, if that was asked or has come to light.
        polarizability, dynamic_polarizability: (3, 3), static and at the settings' `frequency`.
        state: which spin state was taken, and why.
        spin_ladder: the energy of each multiplicity, if several were tried.
        cells: the counts of `supercell`. A dense mesh has more than its matrices need.
        hamiltonian: a crystal's at any k, if the calculation had it at hand. It is not saved.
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
    warm_start: WarmStart | None = field(default=None, repr=False)
    stress: Floats | None = field(default=None, repr=False)
    kpoint_fractions: Floats | None = field(default=None, repr=False)
    kpoint_weights: Floats | None = field(default=None, repr=False)
    exchange_error: float | None = field(default=None, repr=False)
    provenance: dict[str, str | None] = field(default_factory=dict, repr=False)
    stable: bool | None = field(default=None, repr=False)
    polarizability: Floats | None = field(default=None, repr=False)
    dynamic_polarizability: Floats | None = field(default=None, repr=False)
    state: str | None = field(default=None, repr=False)
    spin_ladder: dict[int, float] = field(default_factory=dict, repr=False)
    cells: tuple[int, ...] | None = field(default=None, repr=False)
    hamiltonian: BlochHamiltonian | None = field(default=None, repr=False)

    @property
    def zero_width_energy(self) -> float:
        """The energy extrapolated to no smearing: halfway between it and the free energy."""
        return self.energy - 0.5 * self.energies.get("smearing_entropy", 0.0)

    @property
    def charge(self) -> int:
        """The charge of the molecule."""
        return int(self.mol.charge)

    @property
    def multiplicity(self) -> int:
        """2S + 1. In a crystal it is per cell, and rounded."""
        return round(abs(self.magnetic_moment)) + 1

    @property
    def magnetic_moment(self) -> float:
        """The electrons of one spin less those of the other, per cell."""
        if self.cell is None or self.density_matrix.ndim == 2:
            return float(self.mol.spin if self.cell is None else 0)
        return float(np.sum(self.kpoint_weights @ np.subtract(*self.mo_occ)))

    @property
    def magnetic_moments(self) -> Floats:
        """The same by atom, in Mulliken's partition."""
        return self.spin_populations()

    @property
    def cell(self) -> Floats | None:
        """The cell vectors as rows, in bohr, or None for a molecule."""
        return crystal.cell.vectors if (crystal := crystal_of(self.mol)) else None

    @property
    def volume(self) -> float | None:
        """That of the cell, in Å³."""
        return None if self.cell is None else self.supercell.lattice.volume * BOHR_IN_ANGSTROM**3

    @property
    def pressure_gpa(self) -> float | None:
        """The pressure that goes with `stress`."""
        return None if self.stress is None else float(-GPA * self.stress.trace() / 3)

    @property
    def kpoints(self) -> tuple[int, ...] | None:
        """The three counts of a crystal's mesh."""
        return self.settings.kpoints

    @property
    def supercell(self) -> Supercell:
        """That whose functions are the columns of `density_matrix`."""
        return Supercell(self.cell, self.cells or self.kpoints or (1, 1, 1))

    @property
    def density_by_spin(self) -> Floats:
        """`density_matrix` with an axis for the spins, of length 1 for a closed shell."""
        return self.density_matrix.reshape(-1, *self.density_matrix.shape[-2:])

    @property
    def orbitals(self) -> tuple[Floats, Floats, Floats]:
        """`mo_coeff`, `mo_energy` and `mo_occ`."""
        return self.mo_coeff, self.mo_energy, self.mo_occ

    @property
    def filled(self) -> Indices:
        """Whether each orbital is more than half full."""
        return self.mo_occ > 1 / (self.density_matrix.ndim - 1)

    @property
    def homo(self) -> float | None:
        """The energy of the highest orbital that is more than half full."""
        return max(self.mo_energy[self.filled].tolist(), default=None)

    @property
    def lumo(self) -> float | None:
        """The energy of the lowest other orbital, if the basis has one."""
        empty = ~self.filled & self.mo_coeff.any(axis=-2)
        return min(self.mo_energy[empty].tolist(), default=None)

    @cached_property
    def band_gap(self) -> float | None:
        """That of the whole zone, or zero for a metal. On a coarse mesh it costs one more build."""
        on_mesh = self.band_gap_on_mesh
        if not on_mesh or self.cell is None or not self.converged:
            return on_mesh
        if not (axes := dispersing_axes(self.mol, self.settings.kpoints)).any():
            return on_mesh
        assert self.kpoint_fractions is not None
        levels = self.mo_energy.reshape(-1, *self.mo_energy.shape[-2:])
        filled = self.filled.reshape(levels.shape)[:, 0].sum(axis=-1)
        fractions, found = self.kpoint_fractions, self.hamiltonian
        with thread_limits(self.settings.threads, self.mol.nao):
            if not found:
                state = self.supercell, self.density_by_spin
                found = BlochHamiltonian.of(self.mol, roughly(self.settings), *state, axes)
                levels = found.solved(found.matrices(fractions))[0]
            gap = on_mesh - dip(found, fractions, levels, filled, axes)
        return gap if gap > TOUCHING else 0.0

    @property
    def band_gap_on_mesh(self) -> float | None:
        """From `homo` to `lumo` on the mesh, or zero if a band is only partly filled."""
        homo, lumo = self.homo, self.lumo
        if homo is None or lumo is None:
            return None
        counts = self.filled.sum(axis=-1)
        is_metal = self.cell is not None and (np.ptp(counts, axis=-1).any() or self._splits_a_band)
        return 0.0 if is_metal else max(lumo - homo, 0.0)

    @property
    def _splits_a_band(self) -> bool:
        return self.density_matrix.ndim == 2 and bool(self.mol.nelectron % 2)

    @property
    def fermi_level(self) -> float | None:
        """That of the smeared occupations, or else the middle of the gap."""
        shares = self.mo_occ * (self.density_matrix.ndim - 1) / 2
        if self.settings.smearing and (weights := shares * (1 - shares)).max() > 1e-10:
            levels = self.mo_energy + self.settings.smearing * logit(shares.clip(1e-16, 1 - 1e-16))
            return float(np.average(levels, weights=weights))
        homo, lumo = self.homo, self.lumo
        return homo if homo is None or lumo is None else 0.5 * (homo + lumo)

    def mulliken_charges(self) -> Floats:
        """The charge of each atom by Mulliken's partition."""
        return self._charges(lowdin=False)

    def lowdin_charges(self) -> Floats:
        """The charge of each atom in the symmetrically orthogonalised basis. NaN if senseless."""
        return self._charges(lowdin=True)

    def spin_populations(self) -> Floats:
        """Each atom's excess of α electrons, by Mulliken's partition."""
        excess = self.density_by_spin[0] - self.density_by_spin[-1]
        return properties.populations(self.mol, self.supercell, excess)

    def _charges(self, lowdin: bool) -> Floats:
        total = self.density_by_spin.sum(axis=0)
        return self.mol.atom_charges() - properties.populations(
            self.mol, self.supercell, total, lowdin
        )

    def method(self) -> dict[str, Any]:
        """What was computed, with defaults filled in. None stands for what is absent."""
        return method_of(self.settings, self.provenance)

    def summary(self) -> dict[str, Any]:
        """The small quantities as plain data: what `lridft run --json` prints."""
        arrays = {
            "forces": self.forces,
            "point_charge_forces": self.point_charge_forces,
            "stress": self.stress,
            "polarizability": self.polarizability,
            "dynamic_polarizability": self.dynamic_polarizability,
        }
        asked = {name: array.tolist() for name, array in arrays.items() if array is not None}
        facts: dict[str, Any] = {"frequency": self.settings.frequency, "stable": self.stable}
        if self.settings.smearing:
            facts["zero_width_energy"] = self.zero_width_energy
        if self.density_matrix.ndim == 3:
            facts["magnetic_moments"] = self.magnetic_moments.tolist()
        if rungs := self.spin_ladder.items():
            facts["spin_ladder"] = [{"multiplicity": m, "energy": energy} for m, energy in rungs]
        asked |= {name: fact for name, fact in facts.items() if fact is not None}
        return {
            "energy": self.energy,
            "converged": self.converged,
            "n_atoms": int(self.mol.natm),
            "charge": self.charge,
            "multiplicity": self.multiplicity,
            "state": self.state,
            "dipole": self.dipole.tolist() if self.cell is None else None,
            **self._facts_of_crystal(),
            **asked,
            "energies": self.energies,
            "homo": self.homo,
            "lumo": self.lumo,
            "spin_squared": None if np.isnan(self.spin_squared) else self.spin_squared,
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

    def _facts_of_crystal(self) -> dict[str, Any]:
        if not (crystal := crystal_of(self.mol)):
            return {}
        names = "fermi_level", "band_gap", "band_gap_on_mesh", "magnetic_moment"
        facts = {name: getattr(self, name) for name in names}
        cell = (crystal.cell.vectors * BOHR_IN_ANGSTROM).tolist()
        return {"cell": cell, "pbc": list(crystal.cell.periodic)} | facts
