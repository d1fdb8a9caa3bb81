"""Watching a crystal's iterations for what calls for another plan: its gap, its mesh, its spins.

Each is judged once the cheap iterations have settled, so little work is lost.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from integrals.basis import sum_by_atom
from scf.model import KohnSham
from scf.solver.anchors import Cycle
from scf.solver.loop import State
from scf.solver.orbitals import Filling, Orbitals
from scf.solver.properties import gap
from scf.solver.zone import BlochHamiltonian, dip, dispersing_axes
from scf.tasks.single_point.meshes import SMEARING, metal_mesh, needed_mesh
from scf.tasks.single_point.plan import Plan
from scf.terms.accelerator import OFF

log = logging.getLogger(__name__)

_SETTLED = 3e-2  # below this residual the bands move by less than twice as much
_UNSETTLED_CYCLES = 8  # so often the gap is taken at its word
# In hartree: below the first two a gap, on the mesh or in the zone, gets smearing. Above the third
# it loses it, and above the last no dip between the points of a wide mesh is looked for.
_NO_GAP, _SMALL_GAP, _CLEAR_GAP, _WIDE_GAP = 1e-3, 0.01, 0.02, 0.12
_STONER = 0.9  # a uniform spin density underestimates the product
_MOMENTS_SETTLED = 1e-3  # a residual
_LEAST_MOMENT, _WEAK_MOMENT, _PROBE = 0.02, 0.5, 0.01  # Bohr magnetons
_SPLITTING = 0.02  # hartree, between the spins of a magnet's start


class CrystalWatch:
    """Is shown each cycle of one attempt, on all ranks."""

    def __init__(self, plan: Plan, model: KohnSham, fill: Filling) -> None:
        self._plan, self._model, self._fill = plan, model, fill
        self._count, self._is_judged, self._agree = 0, False, model.system.ranks.agree

    def __call__(self, cycle: Cycle) -> Plan | None:
        """A better plan. Unless that has a start of its own, it is to go on from this cycle."""
        plan, state, fill = self._plan, cycle.state, self._fill
        self._count += 1
        is_settled = cycle.converged or (state.residual < _SETTLED and self._count > 1)
        if not fill.smearing and self._agree(self._has_no_gap(cycle, is_settled)):
            return self._smeared()
        may_die = is_settled and len(plan.electrons) == 2 and "spins together" in plan.may_change
        if may_die and self._agree(self._largest_moment(state) < _LEAST_MOMENT):
            electrons = (plan.mol.nelectron,)
            return plan.changed("spins apart", electrons=electrons, reason="the moments have died")
        if fill.smearing and len(plan.electrons) == 2 and state.residual < _MOMENTS_SETTLED:
            may_narrow = plan.may_change >= {"narrower smearing", "kpoints"}
            if may_narrow and self._agree(
                _LEAST_MOMENT < self._largest_moment(state) < _WEAK_MOMENT
            ):
                return self._narrower()
        if not is_settled or self._is_judged:
            return None
        self._is_judged = True
        return self._by_gap(state) or self._by_mesh(state) or self._by_stoner(state)

    def _smeared(self) -> Plan:
        log.info(
            "This crystal has a small gap or no gap, so the occupations are smeared (--smearing)."
        )
        return self._plan.changed("smearing", smearing=SMEARING, level_shift=0.0)

    def _narrower(self) -> Plan:
        """The bands of a weak magnet are split by only a few kT, which takes much of its moment."""
        log.info("The moments are weak; going on with half the smearing.")
        better = self._plan.changed("narrower smearing", smearing=SMEARING / 2)
        meshes = better.settings.kpoints, metal_mesh(better.mol, better.settings)
        return better.changed(kpoints=max(meshes, key=math.prod))

    def _by_gap(self, state: State) -> Plan | None:
        """Smearing and a dense mesh for a small gap, and no smearing for a clear one."""
        plan, fill = self._plan, self._fill
        may_sharpen = fill.smearing and "smearing" in plan.may_change
        if not (may_sharpen or self._seeks_edges):
            return None
        size, filled = self._agree(self._gap(state))
        if may_sharpen and size > _CLEAR_GAP:
            electrons = tuple((fill.capacity * filled).tolist())
            return plan.changed("smearing", smearing=0.0, electrons=electrons)
        if size > _SMALL_GAP or not self._seeks_edges:
            return None
        better = plan if fill.smearing else self._smeared()
        mesh = max(plan.settings.kpoints, metal_mesh(plan.mol, better.settings), key=math.prod)
        is_there = better is plan and mesh == plan.settings.kpoints
        return None if is_there else better.changed(kpoints=mesh)

    def _by_mesh(self, state: State) -> Plan | None:
        plan = self._plan
        if "kpoints" not in plan.may_change:
            return None
        mesh = self._agree(needed_mesh(self._model, state, self._fill, plan.settings))
        if mesh == plan.settings.kpoints:
            return None
        log.info("This mesh proves too coarse; going on with a denser one.")
        return plan.changed(kpoints=mesh)

    def _by_stoner(self, state: State) -> Plan | None:
        """Equal spins are unstable if a moment at the Fermi level splits the levels enough."""
        plan, fill = self._plan, self._fill
        if not (fill.smearing and len(plan.electrons) == 1 and "spins apart" in plan.may_change):
            return None
        states = state.space.density_of(fill.at_fermi_level(state.orbitals))
        if not (count := self._agree(float(np.vdot(states, self._overlap)))) > 1e-3:
            return None
        turned, total = np.concatenate([states, -states]) / 2, plan.mol.nelectron
        equal, step = np.concatenate([state.density] * 2) / 2, _PROBE / count
        up, down = replace(self._model, accelerator=OFF).cheap(equal + step * turned).matrix
        if not self._agree(np.vdot(states, down - up).item() > 2 * _STONER * _PROBE):
            return None
        start = equal + min(_SPLITTING, plan.mol.natm / count) * turned
        changes = {"electrons": (total - total // 2, total // 2), "start": start}
        return plan.changed("spins apart", reason="since equal spins are unstable", **changes)

    def _gap(self, state: State) -> tuple[float, np.ndarray]:
        """That of the zone if it can be had, or else of the mesh. And the bands of each spin."""
        spins, system = len(self._plan.electrons), self._model.system
        orbitals = state.orbitals if state.orbitals.is_diagonalised else state.canonical
        levels = orbitals.energies.reshape(spins, -1, orbitals.energies.shape[-1])
        is_filled = orbitals.occupations.reshape(levels.shape) > 0.5 * self._fill.capacity
        filled = is_filled.sum(axis=-1)
        electrons = filled[:, 0].sum() * self._fill.capacity
        if np.ptp(filled, axis=1).any() or electrons != self._plan.mol.nelectron:
            return 0.0, filled[:, 0]
        size = gap(levels, is_filled)
        if _SMALL_GAP < size < _WIDE_GAP and self._seeks_edges:
            known = system.space.kpoints.fractions, levels, filled[:, 0]
            size -= dip(BlochHamiltonian(system, state.matrix), *known, self._axes)
        return size, filled[:, 0]

    def _has_no_gap(self, cycle: Cycle, is_settled: bool) -> bool:
        """Whether bands that are filled everywhere reach empty ones, once that can be told."""
        state, fill = cycle.state, self._fill
        is_final = cycle.converged or self._count % _UNSETTLED_CYCLES == 0
        if not (is_final or is_settled):
            return False
        reservoirs = 1 if fill.free_moment else len(fill.electrons)

        def is_closed(orbitals: Orbitals) -> bool:
            levels, filled = (
                array.reshape(reservoirs, -1)
                for array in (orbitals.energies, orbitals.occupations > 0)
            )
            return min(map(gap, levels, filled)) < (_NO_GAP if is_final else -2 * state.residual)

        orbitals = state.orbitals
        if cycle.converged or not orbitals.energies.any():
            return is_closed(state.canonical)
        # Orbitals that were only turned keep the energies of their guess, which prove nothing.
        return is_closed(orbitals) and (orbitals.is_diagonalised or is_closed(state.canonical))

    def _largest_moment(self, state: State) -> float:
        by_function = np.sum(np.subtract(*state.density) * self._overlap, axis=1)
        return float(abs(sum_by_atom(self._model.system.basis, by_function)).max())

    @cached_property
    def _overlap(self) -> np.ndarray:
        return self._model.system.damping.overlap()

    @cached_property
    def _axes(self) -> np.ndarray:
        return dispersing_axes(self._plan.mol, self._plan.settings.kpoints)

    @cached_property
    def _seeks_edges(self) -> bool:
        """A mesh that is given is trusted, and a narrow one has no bands between its points."""
        is_open = "kpoints" in self._plan.may_change and self._axes.any()
        return bool(is_open) and self._model.system.sampling.has_bonds_along(self._axes)
