"""Displaced points without an SCF: their density matrices come from the response at the centre.

Exchange and correlation on the grid are most of a point's work, so their derivatives are analytic
and are taken once. All other terms are differentiated numerically: their matrices for the response,
and then their gradients at the density that it gives.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pyscf.data import nist

import integrals
from integrals.arrays import Floats
from integrals.machinery.ranks import Ranks
from lri.recentring import Shift
from scf.errors import InputError
from scf.inputs.functionals import parse_functional
from scf.model import KohnSham
from scf.resources import PROGRAM_BYTES, memory_limit, thread_limits
from scf.response.casida import Casida, batch_size
from scf.response.displacement import FirstOrder, first_order, occupied_orbitals
from scf.response.pairs import OrbitalPairs
from scf.result import Result
from scf.settings import Settings
from scf.solver.properties import dipole
from scf.tasks.single_point.driver import model_of, model_without_functional
from scf.tasks.single_point.footprint import Footprint
from scf.tasks.vibrations.displacements import STEP, Direction
from scf.terms.accelerator import Accelerator
from scf.terms.grid_hessian import GridHessian
from scf.terms.hartree.recentred import SHIFT
from scf.terms.xc import ExchangeCorrelation

log = logging.getLogger(__name__)

_KERNEL_MARGIN = 0.1  # on the tolerance of the searches within the terms
_RESPONSE_STATES = 6  # a batch of displacements takes the memory of so many excited states


def has_linear_response(centre: Result) -> bool:
    """Not with fractional occupations, with functions left out, or with too little memory."""
    mol, settings, spins = centre.mol, centre.settings, len(centre.density_by_spin)
    if settings.smearing or not mol.nelectron or centre.mo_coeff.shape[-1] < mol.nao:
        return False
    functional = parse_functional(settings.xc, settings.omega)
    try:
        Footprint(
            mol, functional, _with_memory(centre), spins, None, _RESPONSE_STATES
        ).most_threads()
    except InputError:
        log.info("The memory is too small for linear response, so each point gets an SCF.")
        return False
    return True


def _with_memory(centre: Result) -> Settings:
    """The models of the centre and of two points share what the matrix's derivatives leave."""
    mol, settings = centre.mol, centre.settings
    slopes = 8.0 * 3 * mol.natm * len(centre.density_by_spin) * mol.nao * max(mol.nelec)
    share = (memory_limit(settings.memory) - 2 * slopes - PROGRAM_BYTES) / 3
    gigabytes = (max(share, 0) + PROGRAM_BYTES) / 1e9  # each model counts the program
    return replace(settings, memory=gigabytes)


class LinearResponse:
    """All ranks make it together, and each then uses it alone. `tolerance` is as for an SCF."""

    def __init__(self, centre: Result, ranks: Ranks, tolerance: float) -> None:
        # Ranks that have each run the SCF may differ in signs, and within degenerate orbitals.
        names = "mo_coeff", "mo_energy", "mo_occ", "density_matrix"
        state = ranks.agree({name: getattr(centre, name) for name in names})
        centre = replace(centre, settings=_with_memory(centre), **state)
        self._centre, self._tolerance, settings = centre, tolerance, centre.settings
        self._places, self._density = centre.mol.atom_coords(), centre.density_by_spin
        functional, self._on_grid = parse_functional(settings.xc, settings.omega), None
        with thread_limits(settings.threads, centre.mol.nao):
            model = model_of(centre, _KERNEL_MARGIN * tolerance / STEP, _RESPONSE_STATES)
            self._casida = Casida(model, self._density, OrbitalPairs(*centre.orbitals))
            self._occupied = occupied_orbitals(self._casida)
            if functional.components:
                grid = settings.grid, settings.thresholds.grid_overlap
                occupied = self._occupied.astype(
                    np.float32 if model.system.is_well_conditioned else float
                )
                term = ExchangeCorrelation(functional)
                self._on_grid = GridHessian(centre.mol, term, *grid, self._density, occupied, ranks)
            self._shift = model.system.fine_hartree.fitted(self._density).shift
            self._overlap_slopes = integrals.overlap(model.system.basis, deriv=True)[1]
        self._levels = np.zeros((len(self._density), 1, self._occupied.shape[2]))
        for levels, energies, filled in zip(
            self._levels, *np.atleast_2d(centre.mo_energy, centre.filled), strict=True
        ):
            levels[0, : filled.sum()] = energies[filled]
        by_spin = self._occupied * self._levels @ self._occupied.mT
        self._weighted_density = self._casida.pairs.capacity * by_spin.sum(axis=0)

    def changes(self, directions: Sequence[Direction]) -> Iterator[Floats | None]:
        """What each shift adds to the dipole and the forces. None if the response has failed."""
        size = batch_size(*self._density.shape[:2])
        for start in range(0, len(directions), size):
            batch = directions[start : start + size]
            found = self._first_order(batch)
            for index, direction in enumerate(batch):
                if found is None:
                    yield None
                else:
                    yield self._change(direction, FirstOrder(*(array[index] for array in found)))

    def _first_order(self, batch: Sequence[Direction]) -> FirstOrder | None:
        """Per bohr."""
        settings, fock, overlap = self._centre.settings, [], []
        with thread_limits(settings.threads, self._centre.mol.nao):
            for direction in batch:
                ahead, behind = (rest(self._density) for _, rest in self._both_sides(direction))
                change = 0.5 * (ahead.matrix - behind.matrix) @ self._occupied
                if self._on_grid:
                    change += self._along(direction, self._on_grid.matrix_slopes)
                rows = self._casida.model.system.basis.slices[direction.atom]
                half = np.zeros(self._density.shape[1:])
                half[rows] = np.tensordot(direction.shift, self._overlap_slopes[:, rows], 1)
                fock.append(change / STEP)
                overlap.append((half + half.T) @ self._occupied / STEP)
            limits = 0.5 * self._tolerance / STEP, settings.max_cycles
            return first_order(
                self._casida, self._levels, np.array(fock), np.array(overlap), *limits
            )

    def _change(self, direction: Direction, found: FirstOrder) -> Floats:
        change = np.zeros(3 + self._places.size)
        with thread_limits(self._centre.settings.threads, self._centre.mol.nao):
            for sign, rest in self._both_sides(direction):
                density = self._density + sign * STEP * found.density
                weights = self._weighted_density + sign * STEP * found.weighted_density
                pulay = integrals.forces(integrals.overlap, rest.system.basis, weights=weights)
                forces = -rest.gradient(density) - pulay
                change += 0.5 * sign * np.append(dipole(rest.mol, density) / nist.AU2DEBYE, forces)
        if self._on_grid:
            change[3:] -= self._along(direction, self._on_grid.hessian)
            change[3:] -= 2 * STEP * np.tensordot(self._on_grid.matrix_slopes, found.orbitals, 3)
        return change

    def _both_sides(self, direction: Direction) -> Iterator[tuple[int, KohnSham]]:
        """The other terms at the two displaced points. The second's shift is extrapolated."""
        settings, start = replace(self._centre.settings, tolerance=self._tolerance), self._shift
        for sign in (1, -1):
            places = self._places.copy()
            accelerator = Accelerator(settings.accelerate, copies=False)
            places[direction.atom] += sign * direction.shift
            accelerator.suggest(SHIFT, Shift(start, start, 0.0))
            rest = model_without_functional(self._centre, settings, places)
            yield sign, replace(rest, accelerator=accelerator)
            if found := accelerator.latest(SHIFT):
                start = 2 * self._shift - found.coefficients

    @staticmethod
    def _along(direction: Direction, by_coordinate: Floats) -> Floats:
        return np.tensordot(direction.shift, by_coordinate[3 * direction.atom :][:3], 1)
