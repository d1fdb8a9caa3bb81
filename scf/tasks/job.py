"""What is to be computed: the input and the options, read, defaulted and checked once."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypeVar

from integrals.arrays import Floats
from integrals.machinery.ranks import ALONE, Ranks
from scf.exports.result_file import is_meant_as_result
from scf.inputs import Geometry, build_molecule
from scf.inputs.cell import moved
from scf.inputs.functionals import Functional, composite_of, parse_functional
from scf.inputs.geometry import check_separation
from scf.inputs.options import check_options
from scf.inputs.point_charges import read_point_charges
from scf.inputs.provenance import provenance_of
from scf.inputs.sources import read_source
from scf.inputs.surroundings import with_surroundings
from scf.resources import with_shares
from scf.result import Iteration, Result, load
from scf.settings import MACHINE_OPTIONS, ONCE_ONLY, Settings
from scf.solver.guess import check_restart
from scf.tasks.checkpoints import Checkpoints
from scf.tasks.journal import Journal

log = logging.getLogger(__name__)

Found = TypeVar("Found", bound=Result)
Outcome = TypeVar("Outcome")

_OF_ONE_RUN = MACHINE_OPTIONS | {"forces", "stress", "tolerance"}
_OF_MOLECULE = "basis", "charge", "multiplicity", "pseudo", "xc", "unit", "ghosts", "x2c", "magmoms"
_GOES_WITH: dict[str, tuple[str, ...]] = {
    "xc": ("omega", "exchange"),
    "solvent": ("solvent_model",),
}
_GOES_WITH |= dict.fromkeys(
    ("multiplicity", "magmoms", "broken_symmetry", "charge"), ("restricted",)
)


@dataclass(frozen=True, eq=False)
class Job:
    """One calculation, with its atoms and basis as a `Mole`.

    Attributes:
        provenance: the names of its sets.
        start: a result or a density matrix to start from, if there is one.
        source: the input, read if it was a file. It may hold masses and constraints.
        stored: the input, if that was a result.
        done: the same with this job's machine options, if no other asks for more than it holds.
        stated: the options that the user or `stored` has set. Both may set a `restart`.
        callback: is given each iteration.
        checkpoints: write `settings.output`.
        journal: keeps the finished parts of a long task.
    """

    mol: Any
    settings: Settings
    provenance: dict[str, Any]
    start: Any = None
    source: Any = None
    stored: Result | None = None
    done: Result | None = None
    stated: frozenset[str] = frozenset()
    callback: Callable[[Iteration], None] | None = None
    ranks: Ranks = ALONE
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    journal: Journal = field(default_factory=Journal)

    def __post_init__(self) -> None:
        check_options(self.mol, self.functional, self.settings)
        check_restart(self.start, self.mol)

    @staticmethod
    def of(source: Any, options: dict[str, Any], comm: Any = None) -> Job:
        """That of `run`'s arguments. All ranks of `comm` call it. A job stays as it is."""
        if isinstance(source, Job):
            return source.changed(**{k: v for k, v in options.items() if v is not None})
        options, ranks, stored = dict(options), Ranks(comm), None
        start, callback = options.pop("restart", None), options.pop("callback", None)
        start = load(start) if isinstance(start, str | PathLike) else start
        journal = options.pop("journal", Journal())
        is_done = start is None and options.keys() <= MACHINE_OPTIONS
        if isinstance(source := loaded(source), Result):
            stored, source, options = source, source.mol, _over_method_of(source, options)
            start = stored if start is None else start
        settings = with_shares(Settings.of(options), ranks)
        parse_functional(settings.xc, settings.omega)
        if isinstance(source, str | PathLike):
            source = read_source(source, settings.unit).geometry
        of_molecule = {name: getattr(settings, name) for name in _OF_MOLECULE}
        mol = build_molecule(source, free_spin=True, **of_molecule)
        provenance = provenance_of(source, mol, settings, isinstance(start, Result) and start)
        if settings.basis is None and not hasattr(source, "_bas"):
            settings = replace(settings, basis=provenance["basis"])
        settings = with_surroundings(settings, source, mol)
        job = Job(mol, settings, provenance, start, source, stored, callback=callback, ranks=ranks)
        return job.changed(
            done=job.on_this_machine(stored) if stored and is_done else None,
            stated=frozenset([*options, *["restart"] * (start is not None)]),
            checkpoints=Checkpoints(settings.output, ranks),
            journal=journal,
        )

    @staticmethod
    def repeating(result: Result) -> Job:
        """The calculation of a result, from that result, on this rank alone. It writes no file."""
        settings = replace(result.settings, output=None, **ONCE_ONLY)
        return Job(result.mol, settings, result.provenance, result, result.mol, result)

    @property
    def functional(self) -> Functional:
        """The parts of `settings.xc`."""
        return parse_functional(self.settings.xc, self.settings.omega)

    def changed(self, **changes: Any) -> Job:
        """With other fields, or with other settings that leave the molecule as it is."""
        own = {name: changes.pop(name) for name in changes.keys() & vars(self)}
        if "output" in changes:
            own["checkpoints"] = Checkpoints(
                path := changes["output"], self.ranks if path else ALONE
            )
        return replace(self, settings=replace(self.settings, **changes), **own)

    def at(self, coordinates: Floats, vectors: Floats | None = None) -> Job:
        """With the atoms, and any cell vectors, elsewhere. In bohr."""
        check_separation(Geometry.of_mole(mol := moved(self.mol, coordinates, vectors)))
        return replace(self, mol=mol, done=None)

    def going_on(self) -> Job:
        """For a task of one SCF, whose journal then keeps its iterations. All ranks call it.

        It starts from those of a stopped run, unless it is given a `restart`.
        """
        last = self.ranks.from_first(lambda: self.checkpoints.keep_in(self.journal))
        if not last or self.start is not self.stored:
            return self
        log.info("Going on from the last iteration that %s holds.", self.journal.folder)
        return replace(self, start=last)

    def on_this_machine(self, result: Found) -> Found:
        """A result of another run, with this job's threads, memory and the like."""
        machine = {name: getattr(self.settings, name) for name in MACHINE_OPTIONS}
        return replace(result, settings=replace(result.settings, **machine))

    def finished(self, outcome: Outcome) -> Outcome:
        """That of the whole task, to whose result file an earlier one now gives way."""
        self.checkpoints.finish()
        return outcome


def loaded(source: Any) -> Any:
    """The `Result` in a result file. Anything else stays as it is."""
    is_stored = isinstance(source, str | PathLike) and is_meant_as_result(source)
    return load(source) if is_stored else source


def options_of(result: Result) -> dict[str, Any]:
    """Those that repeat a result's calculation on its `Mole`, without writing its file."""
    in_mole = dict.fromkeys(("basis", "pseudo", "charge", "multiplicity", "magmoms"))
    return vars(result.settings) | in_mole | {"ghosts": (), "output": None} | ONCE_ONLY


def _over_method_of(result: Result, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a result's method, with the given ones in their place."""
    defaults, dropped = vars(Settings()), set(_OF_ONE_RUN)
    for name in options.keys() & _GOES_WITH:
        keeps_model = name == "solvent" and Settings(solvent=options[name]).solvent is not None
        dropped.update(() if keeps_model else _GOES_WITH[name])
    method = {
        name: value
        for name, value in options_of(result).items()
        if name not in dropped and (defaults[name] is None or value != defaults[name])
    }
    method = {name: value for name, value in method.items() if value is not None} | options
    composite = composite_of(str(options.get("xc", "")))
    if composite and composite.basis and method.get("basis") is None:
        method["basis"] = composite.basis
    if options.get("point_charges") is not None:  # the Mole is in bohr, whatever the user's unit
        unit = method.get("unit", "angstrom")
        method["point_charges"] = read_point_charges(options["point_charges"], unit, result.mol)
    return method
