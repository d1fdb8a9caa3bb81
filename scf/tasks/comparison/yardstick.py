"""The distance of other densities from one true density, by every measure of the table."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from pyscf import gto
from pyscf.data import nist
from pyscf.dft import libxc
from scipy.linalg import block_diag

from integrals import Basis, Shell
from integrals.arrays import Floats
from scf.inputs.functionals import Functional
from scf.resources import in_parallel
from scf.tasks.comparison.densities import Density, FittedDensity, MatrixDensity
from scf.tasks.comparison.exact_integrals import Projections, coulomb_matrix
from scf.terms.grid import Block, MolecularGrid
from scf.terms.grid.contraction import TAU

_EVERYWHERE = Shell(0, 1e-3)  # reaches every point, so that the grid drops no block


class Yardstick:
    """Holds what is needed of the true density, so that each further density costs little."""

    def __init__(self, true: MatrixDensity, functional: Functional, level: int) -> None:
        self._true, self._functional = true, functional
        self._components, basis = max(functional.components, 1), true.basis
        wide = Basis([[_EVERYWHERE]] * basis.n_atoms, basis.centres, basis.symbols)
        self._blocks = MolecularGrid(true.mol, wide, level, threshold=0.0).blocks
        self._samples = in_parallel(self._sample, self._blocks)
        nuclei = true.mol.atom_charges()
        self._origin = np.average(basis.centres, axis=0, weights=nuclei if nuclei.any() else None)
        self._moments = true.moments(self._origin)
        self.projections = Projections(basis, true.matrices)

    @property
    def electrons(self) -> float:
        """The charge of the true density."""
        return float(self._moments[0])

    def measure(self, other: FittedDensity | MatrixDensity) -> dict[str, float | None]:
        """The fields of a `Deviation` that depend on the density alone."""
        # A fit has no τ, and with that of the true density a meta-GGA gives nonsense.
        has_all = isinstance(other, MatrixDensity) or self._functional.components <= TAU
        with_xc = has_all and self._functional.components > 0
        absolute, square, negative, xc_error = self._integrate(other, with_xc)
        moments = other.moments(self._origin) - self._moments
        if isinstance(other, FittedDensity):
            self_energy, hartree_error = self._coulomb_of_fit(other)
        else:
            self_energy, hartree_error = self._coulomb_of_matrix(other)
        self_energy = max(self_energy, 0.0)  # rounding can take a vanishing one below zero
        return {
            "electron_error": float(moments[0]),
            "l1_norm": absolute,
            "l2_norm": math.sqrt(max(square, 0.0)),
            "self_energy": self_energy,
            "hartree_error": hartree_error,
            "robust_hartree_error": -0.5 * self_energy,
            "xc_error": xc_error if with_xc else None,
            "dipole_error": math.hypot(*moments[1:]) * nist.AU2DEBYE,
            "negative_charge": negative,
        }

    def _sample(self, block: Block) -> tuple[Floats, float]:
        """The true density on a block, and its exchange-correlation energy there."""
        values = self._true.on_block(block.points, self._components)
        return values, self._xc_energy(values, block.weights)

    def _integrate(self, other: Density, with_xc: bool) -> list[float]:
        """∫|δρ|, ∫δρ², the negative charge, and the error in the exchange-correlation energy."""

        def visit(task: tuple[Block, tuple[Floats, float]]) -> list[float]:
            block, (true, true_energy) = task
            values = other.on_block(block.points, self._components if with_xc else 1)
            total = values[:, 0].sum(axis=0)
            residual = true[:, 0].sum(axis=0) - total
            sums = np.array([abs(residual), residual**2, np.maximum(-total, 0.0)]) @ block.weights
            return [*sums, self._xc_energy(values, block.weights) - true_energy if with_xc else 0.0]

        tasks = list(zip(self._blocks, self._samples, strict=True))
        return np.sum(in_parallel(visit, tasks), axis=0).tolist()

    def _xc_energy(self, values: Floats, weights: Floats) -> float:
        """The semi-local part. Where a spin's density is negative, it counts as absent."""
        functional = self._functional
        if not functional.components:
            return 0.0
        rho = values * (values[:, :1] > 0)
        rows = libxc.eval_xc1(functional.code, rho, len(rho) - 1, 0)
        return float(rows[0] * rho[:, 0].sum(axis=0) @ weights)

    @cached_property
    def _self_interaction(self) -> float:
        """(ρ|ρ)"""
        true = self._true
        return float(np.vdot(true.total, coulomb_matrix(true.mol, true.total)))

    def _coulomb_of_fit(self, fitted: FittedDensity) -> tuple[float, float]:
        """(δρ|δρ) and ½(ρ̃|ρ̃) - ½(ρ|ρ)."""
        mixed = sum(
            float(np.sum(self.projections(part.basis)[0] @ part.total)) for part in fitted.parts
        )
        of_fit, exact = fitted.self_interaction(), self._self_interaction
        return exact - 2 * mixed + of_fit, 0.5 * (of_fit - exact)

    def _coulomb_of_matrix(self, other: MatrixDensity) -> tuple[float, float]:
        """The same two numbers from one J, that of δρ, over both bases if they differ."""
        true = self._true
        mol, first, second = true.mol, true.total, other.total
        same_places = np.array_equal(true.basis.centres, other.basis.centres)
        if not same_places or true.basis.atoms != other.basis.atoms:
            mol = gto.conc_mol(true.mol, other.mol)
            first, second = block_diag(first, 0 * second), block_diag(0 * first, second)
        potential = coulomb_matrix(mol, first - second)
        self_energy = float(np.vdot(first - second, potential))
        return self_energy, 0.5 * self_energy - float(np.vdot(first, potential))
