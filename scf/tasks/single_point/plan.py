"""What one attempt computes, and its model. All that the user left open has a first choice here."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integrals import Basis
from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import thread_count
from scf.inputs.cell import crystal_of
from scf.inputs.electrons import has_free_spin, with_spin
from scf.inputs.functionals import parse_functional
from scf.model import KohnSham, System, kohn_sham_of
from scf.model.crystal import CrystalSystem
from scf.model.grids import coarse_for
from scf.model.sampling import Sampling, reach_of
from scf.model.unfitted import UnfittedCrystal
from scf.resources import Stopwatch, open_cache, thread_limits
from scf.result import Result
from scf.settings import Settings
from scf.solver.guess import electrons_in, has_broken_symmetry, usable
from scf.solver.moments import moments_of, starting_moments
from scf.tasks.single_point.footprint import Footprint
from scf.tasks.single_point.meshes import SMEARING, first_mesh, looks_metallic

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The `settings` have a crystal's mesh and any smearing filled in.

    Attributes:
        electrons: those of each spin, or all in one number for equal spins.
        start: a result, a density matrix, or None for the atoms.
        may_change: what an attempt may yet find cause to change.
        reason: why the spins are as they are, for the report.
    """

    mol: Any
    settings: Settings
    electrons: tuple[int, ...]
    start: Any = None
    may_change: frozenset[str] = frozenset()
    reason: str = ""

    def keeps_start(self) -> bool:
        """Whether the start picks the state: a density matrix, or a result that is repeated."""
        start, settings = self.start, self.settings
        if settings.stability or not isinstance(start, Result):
            return np.ndim(start) > 0 and not settings.stability

        def problem(mol: Any, settings: Settings) -> tuple[Any, ...]:
            places = mol.atom_coords().round(8).tolist()
            return places, mol.nelec, mol.nao, settings.xc, settings.restricted

        is_same = problem(start.mol, start.settings) == problem(self.mol, settings)
        return is_same and start.converged and start.state is not None

    def changed(self, *spent: str, **changes: Any) -> Plan:
        """With other fields or settings. What is `spent` may not change again."""
        own = {name: changes.pop(name) for name in changes.keys() & vars(self)}
        settings, left = replace(self.settings, **changes), self.may_change - {*spent}
        return replace(self, settings=settings, may_change=left, **own)


def first_plan(mol: Any, settings: Settings, restart: Any = None) -> Plan:
    """It has the spins of a `restart` with the same electrons, where the input leaves them open."""
    start = usable(restart, mol)
    is_alike = isinstance(start, Result) and start.mol.nelectron == mol.nelectron
    followed = start if is_alike and not settings.restricted else None
    if crystal_of(mol):
        return _of_crystal(mol, settings, start, followed)
    if followed and has_free_spin(mol):
        mol = with_spin(mol, followed.multiplicity - 1)
    is_hartree_fock = not parse_functional(settings.xc, settings.omega).components
    may_part = not settings.restricted and (settings.stability or not is_hartree_fock)
    is_broken = followed and followed.multiplicity == 1 and has_broken_symmetry(followed)
    electrons = mol.nelec if is_broken else stated_electrons(mol, settings)
    return Plan(mol, settings, tuple(electrons), start, frozenset(["spins apart"] * may_part))


def _of_crystal(mol: Any, settings: Settings, start: Any, followed: Result | None) -> Plan:
    """A magnet starts with smearing, which lets its moment change."""
    crystal, electrons, may_change, reason = mol.crystal, stated_electrons(mol, settings), set(), ""
    is_free = not (crystal.fixed_spin or settings.restricted)
    if is_free and not any(crystal.moments):
        may_change = {"spins apart", "spins together"}
        if start is not None:
            is_magnetic = np.ndim(getattr(start, "density_matrix", start)) == 3
            reason = "as at the start" * is_magnetic
        else:
            is_magnetic = settings.magmoms is None and bool(starting_moments(mol).any())
            reason = "from a ferromagnetic start with high spins" * is_magnetic
        electrons = _by_spin(mol, 0.0) if is_magnetic else electrons
    is_whole = followed and followed.converged and not followed.settings.smearing
    if is_free and followed and is_whole and len(electrons) == 2:
        electrons = electrons_in(followed, 2)
    if not settings.smearing:
        may_change |= {"smearing", "narrower smearing"}
        is_odd = len(electrons) == 1 and mol.nelectron % 2
        if is_odd or (not is_whole and (looks_metallic(mol) or (is_free and len(electrons) == 2))):
            cause = "an odd number of electrons" if is_odd else "perhaps no gap"
            log.info("This crystal has %s, so the occupations are smeared (--smearing).", cause)
            settings = replace(settings, smearing=SMEARING, level_shift=0.0)
    if not settings.kpoints:
        may_change |= {"kpoints"}
        settings = replace(settings, kpoints=first_mesh(mol, settings))
    return Plan(mol, settings, electrons, start, frozenset(may_change), reason)


def stated_electrons(mol: Any, settings: Settings) -> tuple[int, ...]:
    """As the input has them, before any search."""
    crystal = crystal_of(mol)
    if crystal and not crystal.fixed_spin:
        is_magnetic = any(crystal.moments) and not settings.restricted
        return _by_spin(mol, sum(crystal.moments)) if is_magnetic else (mol.nelectron,)
    is_open = mol.spin or settings.broken_symmetry or moments_of(mol).any()
    return tuple(mol.nelec) if is_open and not settings.restricted else (mol.nelectron,)


def _by_spin(mol: Any, moment: float) -> tuple[int, int]:
    total = mol.nelectron
    up = round(0.5 * (total + np.clip(moment, -total, total)))
    return up, total - up


class Models(ExitStack):
    """Builds the model of each plan, and keeps it for a next one that differs only in its spins.

    Within this context, there are no more threads than the memory has room for.

    Args:
        states: memory is left for a search of so many excited states.
        has_functional: without, the semi-local functional and the stand-ins are left out.
    """

    def __init__(self, ranks: Ranks, states: int = 0, has_functional: bool = True) -> None:
        super().__init__()
        self._ranks, self._states, self._has_functional = ranks, states, has_functional
        self.stage = Stopwatch()
        self._last: tuple[Any, KohnSham] | None = None

    def of(self, plan: Plan) -> KohnSham:
        """The energy that this plan minimises."""
        settings = plan.settings
        key = [
            getattr(settings, name) for name in ("aux", "grid", "exchange", "thresholds", "kpoints")
        ]
        key += [bool(settings.smearing), settings.exchange == "local" and len(plan.electrons)]
        if not self._last or self._last[0] != key:
            self._last = None  # before the next one takes its memory
            self._last = key, self._built(plan.mol, settings, plan.electrons)
        return replace(self._last[1], electrons=plan.electrons, mol=plan.mol)

    def _built(self, mol: Any, settings: Settings, electrons: tuple[int, ...]) -> KohnSham:
        functional, limits = parse_functional(settings.xc, settings.omega), settings.thresholds
        sampling = None
        if not self._has_functional:
            functional = replace(functional, components=0)
        if crystal_of(mol):
            reach = reach_of(Basis.from_pyscf(mol), functional)
            sampling = Sampling(mol, settings.kpoints, reach, limits.symmetry)
        footprint = Footprint(mol, functional, settings, len(electrons), sampling, self._states)
        if (count := footprint.most_threads()) < thread_count():
            log.info(
                "The memory has room for %d of the %d threads (--memory).", count, thread_count()
            )
            self.enter_context(thread_limits(count, mol.nao))
        if self._states or settings.polarizability or not settings.accelerate:
            # An old anchor of exchange leaves the levels 1 meV off, which a response needs. And a
            # stand-in that is screened anew in each call jumps by 0.1 µHa.
            limits = replace(limits, exchange_radius=0.0)
        is_metal = bool(sampling and settings.smearing)
        options: dict[str, Any] = {
            "thresholds": limits,
            "tolerance": settings.residual_tolerance,
            "level": settings.grid,
            "coarse_level": coarse_for(functional, is_metal) if self._has_functional else None,
            "memory": footprint.spare(),
            "cache": open_cache(settings.cache),
            "ranks": self._ranks,
            "stage": self.stage,
        }
        of_crystal = UnfittedCrystal if settings.is_unfitted else CrystalSystem
        system = (
            of_crystal(sampling, settings.aux, is_metal=is_metal, **options)
            if sampling
            else System(mol, settings.aux, x2c=settings.x2c, **options)
        )
        return kohn_sham_of(system, functional, settings, electrons)
