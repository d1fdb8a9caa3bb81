"""A small auxiliary set, tuned to given molecules.

Each element has one geometric series of exponents, of which each l takes a stretch. The shells at
the ends of these stretches are dropped in the order of what they are worth. Then the series are
moved and stretched. The measure is the Hartree energy that the fit misses, per atom.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from integrals import Basis, Shell
from integrals.library.elements import element_of
from integrals.shells import AtomBasis
from lri import CoulombInteraction, DampedFit, LocalFit
from lri.auxiliary import RECIPES
from lri.recentring import Recentring
from scf.errors import ConvergenceError, InputError
from scf.model import System
from scf.resources import thread_limits
from scf.result import Result
from scf.tasks.comparison.exact_integrals import coulomb_matrix
from scf.tasks.single_point.driver import run
from scf.terms.hartree import RecentredHartree

log = logging.getLogger(__name__)

_CHECKS, _MOST_CHECK_ATOMS = 4, 9  # the molecules of the G2 set that try the tuned set
_FACTORS = 1.15, 1.05  # by which the smallest exponent moves in each sweep


class Trial(NamedTuple):
    """One molecule before and after: its auxiliary functions, and the energy's error in hartree."""

    name: str
    tuned_to: bool
    sizes: tuple[int, int]
    errors: tuple[float, float]


@dataclass(frozen=True, eq=False)
class TunedSet:
    """The `shells` of each element, and their `trials`. An SCF that failed has the error NaN."""

    shells: dict[str, list[Shell]]
    trials: tuple[Trial, ...]

    def text(self, style: str = "nwchem") -> str:
        """The set as a file that `aux` reads, for `nwchem` or `cp2k`."""
        from integrals.library import format_basis

        return format_basis(self.shells, style, "lridft tuned")


class _EvenTempered(NamedTuple):
    """Exponents smallest · ratio^i, with the first and the last i for each l."""

    smallest: float
    ratio: float
    stretches: tuple[tuple[int, int], ...]

    @staticmethod
    def of(atom: AtomBasis, ratio: float) -> _EvenTempered:
        smallest = atom.packed.exponents[0]
        steps = [[round(math.log(f.exponents[0] / smallest, ratio)), f.l] for f in atom.functions]
        by_l = [[i for i, of in steps if of == l] for l in range(atom.max_l + 1)]
        return _EvenTempered(smallest, ratio, tuple((min(each), max(each)) for each in by_l))

    def shells(self) -> list[Shell]:
        return [
            Shell(l, self.smallest * self.ratio**i)
            for l, (first, last) in enumerate(self.stretches)
            for i in range(last, first - 1, -1)
        ]

    def without(self, l: int, tightest: bool) -> _EvenTempered | None:
        """None if that shell is gone already, or is the last to hold the charge."""
        first, last = self.stretches[l]
        if last - first < (l == 0):
            return None
        shorter = (first, last - 1) if tightest else (first + 1, last)
        return self._replace(stretches=(*self.stretches[:l], shorter, *self.stretches[l + 1 :]))


_Choice = dict[str, _EvenTempered]


def tune_auxiliary(
    molecules: Sequence[Any],
    *,
    size: float = 0.7,
    check: Sequence[Any] | None = None,
    **options: Any,
) -> TunedSet:
    """A smaller auxiliary set for the elements of these molecules.

    Args:
        molecules, options: as for `run`. `aux` is the generated set from which the search starts.
        size: the share of the functions that is to remain.
        check: other molecules of these elements, on which the set is tried but not tuned. By
            default a few of ASE's G2 set.
    """
    if not (isinstance(size, Real) and 0.1 <= size <= 1):
        raise InputError(f"--size is the share that remains, from 0.1 to 1, not {size!r}")
    if not (recipe := RECIPES.get(str(options.setdefault("aux", "normal")).lower())):
        raise InputError("--optimize starts from a generated set: coarse, normal or fine")
    if (
        isinstance(molecules, str | PathLike)
        or not isinstance(molecules, Sequence)
        or not molecules
    ):
        raise InputError("tuning needs a list of molecules")
    samples = [_Sample(run(molecule, **options)) for molecule in molecules]
    choice: _Choice = {}
    for sample in samples:
        for element, atom in zip(sample.elements, sample.result.auxiliary.atoms, strict=True):
            if choice.setdefault(element, series := _EvenTempered.of(atom, recipe.ratio)) != series:
                raise InputError(f"the atoms of {element} must all have one orbital basis")
    if check is None:
        options = {"basis": samples[0].result.provenance["basis"]} | options
        check = _others(choice, samples)
    others = [_Sample(run(molecule, **options)) for molecule in check]
    for element in {element for other in others for element in other.elements} - choice.keys():
        raise InputError(f"a molecule of --check has {element}, to which the set is not tuned")
    with thread_limits(options.get("threads"), 0):
        choice = _adjusted(_pruned(choice, samples, float(size)), samples)
    trials = [sample.tried(choice, sample in samples) for sample in samples + others]
    return TunedSet({element: series.shells() for element, series in choice.items()}, tuple(trials))


class _Sample:
    """A converged molecule, whose density is fitted anew with each candidate."""

    def __init__(self, result: Result) -> None:
        if result.cell is not None:
            raise InputError("an auxiliary set is tuned to molecules, not to crystals")
        self.result, self.elements = result, list(map(element_of, result.mol.elements))
        self._system, self._density = (
            System(result.mol, result.auxiliary, x2c=result.settings.x2c),
            result.density_by_spin,
        )
        self._exact = _exact_hartree(result) - self._system.atomic_hartree(self._density).energy
        self._known: dict[tuple[_EvenTempered, ...], float] = {}

    def functions(self, choice: _Choice) -> Basis:
        shells = {element: choice[element].shells() for element in self.elements}
        return Basis([shells[e] for e in self.elements], self._system.basis.centres, self.elements)

    def error(self, choice: _Choice) -> float:
        """What the fit misses of the Hartree energy, per atom."""
        if (key := tuple(choice[element] for element in self.elements)) not in self._known:
            system, aux, limits = self._system, self.functions(choice), self._system.thresholds
            local = LocalFit(system.basis, aux, threshold=limits.pair_overlap)
            fit, coulomb = (
                DampedFit(local, system.atoms.density, system.damping),
                CoulombInteraction(aux),
            )
            shift = Recentring(aux, coulomb, limits.shift_regularisation)
            term = RecentredHartree(
                fit, coulomb, shift, system.three_centre, system.atoms.clouds, 1e-11
            )
            self._known[key] = abs(self._exact - term.fitted(self._density).energy) / len(key)
        return self._known[key]

    def tried(self, choice: _Choice, tuned_to: bool) -> Trial:
        """A whole SCF with the tuned set, which also shows whether that is stable."""
        from ase.formula import Formula

        before, aux = self.result, self.functions(choice)
        try:
            after = run(before, aux=aux)
            error = after.energies["hartree"] - _exact_hartree(after)
        except ConvergenceError:
            error = math.nan
        errors = before.energies["hartree"] - _exact_hartree(before), error
        name = Formula.from_list(self.elements).format("hill")
        return Trial(name, tuned_to, (before.auxiliary.size, aux.size), errors)


def _exact_hartree(result: Result) -> float:
    total = result.density_by_spin.sum(axis=0)
    return 0.5 * float(np.vdot(total, coulomb_matrix(result.mol, total)))


def _error(choice: _Choice, samples: list[_Sample]) -> float:
    return sum(sample.error(choice) for sample in samples)


def _pruned(choice: _Choice, samples: list[_Sample], share: float) -> _Choice:
    """A shell's worth only grows as others go, so only the cheapest need be measured again."""
    atoms = [element for sample in samples for element in sample.elements]
    spare = (1 - share) * sum(sample.result.auxiliary.size for sample in samples)
    ends = [(e, l, end) for e in choice for l in range(len(choice[e].stretches)) for end in (0, 1)]
    queue = [(-math.inf, *end) for end in sorted(ends)]
    log.info("Dropping the auxiliary functions that are worth least.")
    while spare > 0 and queue:
        _, element, l, end = heapq.heappop(queue)
        if not (shorter := choice[element].without(l, bool(end))):
            continue
        trial, saved = choice | {element: shorter}, (2 * l + 1) * atoms.count(element)
        worth = (_error(trial, samples) - _error(choice, samples)) / saved
        if not queue or worth <= queue[0][0]:
            choice, spare = trial, spare - saved
        heapq.heappush(queue, (worth, element, l, end))
    return choice


def _adjusted(choice: _Choice, samples: list[_Sample]) -> _Choice:
    """Move and stretch one element's series at a time, for as long as that gains."""
    log.info("Adjusting the exponents.")
    for factor in _FACTORS:
        for element in list(choice):
            for shift, stretch in (
                (factor, 1),
                (1 / factor, 1),
                (1, factor**0.2),
                (1, factor**-0.2),
            ):
                for _ in range(4):
                    smallest, ratio, stretches = choice[element]
                    trial = choice | {
                        element: _EvenTempered(smallest * shift, ratio * stretch, stretches)
                    }
                    if _error(trial, samples) > 0.99 * _error(choice, samples):
                        break
                    choice = trial
    return choice


def _others(choice: _Choice, samples: list[_Sample]) -> list[Any]:
    """Small closed shells of the G2 set with these elements alone, the most varied first."""
    from ase.collections import g2

    taken = [sorted(sample.elements) for sample in samples]
    found = [
        atoms
        for atoms in g2
        if set(atoms.symbols) <= choice.keys()
        and 1 < len(atoms) <= _MOST_CHECK_ATOMS
        and sorted(atoms.symbols) not in taken
        and not atoms.get_initial_magnetic_moments().any()
    ]
    if not found:
        log.warning("The G2 set has no other molecule of these elements; give some with --check.")
    return sorted(found, key=lambda atoms: -len(set(atoms.symbols)))[:_CHECKS]
