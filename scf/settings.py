"""The options of a calculation."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from os import PathLike
from typing import Any, TypeVar

from scf.errors import InputError
from scf.thresholds import DEFAULT_THRESHOLDS, Thresholds
from scf.units import EV_PER_HARTREE, EV_TIMES_NM

Record = TypeVar("Record", "Settings", Thresholds)

MACHINE_OPTIONS = frozenset({"threads", "memory", "cache", "output", "max_cycles", "accelerate"})
"""Those that do not change a converged result."""

ONCE_ONLY: dict[str, Any] = {
    "analyse": False,
    "stability": False,
    "polarizability": False,
    "frequency": None,
}
"""What a calculation that repeats another does not take over, with the defaults."""

REMEDIES: dict[str, Any] = {"aux": "fine", "exchange": "analytic"}
"""What a run takes in the place of a default that proves too coarse."""

_WIDEST_SMEARING = 0.05  # hartree, or 16,000 K


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is computed, and how. Each field is a keyword of `run`.

    All but `thresholds` and `accelerate` are flags of `lridft run` too.

    Attributes:
        basis: a name, a file, or a mapping from elements to these. None means def2-SVP, for a
            crystal DZVP-MOLOPT-SR-GTH, or the basis of a `Mole`.
        xc: the functional, by PySCF's name, with `-d3bj`, `-d3zero` or `-d4` for dispersion.
            A 3c method brings its own basis.
        charge, multiplicity: None takes them from the input, else neutral in the lowest state.
        restricted: equal orbitals for both spins, even where another state is lower.
        magmoms: the atoms' moments to start from: one for each, a mapping from elements or atoms
            counted from 0, or text such as "1=5,2=-5" or "Fe=3", which counts from 1.
        unit: of the coordinates in a file, `angstrom` or `bohr`.
        pseudo: a GTH pseudopotential.
        ghosts: atoms, counted from 0, that keep their functions but lose nucleus and electrons.
        aux: the auxiliary set, as `lri.auxiliary_basis` takes it.
        grid: the level of PySCF's grid.
        omega: replaces the ω of a range-separated hybrid.
        exchange: `exact` takes the fastest route to exact exchange, `analytic` four-centre
            integrals. `local` keeps the fitted exchange in the final energy.
        x2c: scalar relativity, for all-electron sets.
        solvent: a name or a dielectric constant. The name `none` is a vacuum.
        solvent_model: `cpcm`, `iefpcm` or `smd`.
        point_charges: a file or an array with rows `x y z q` in the unit of the geometry, or
            `PointCharges`. A fifth column holds the exponents of Gaussian charges, in bohr⁻².
            A heading in the file may name another order of the columns.
        electric_field: a uniform field (x, y, z), in atomic units.
        kpoints: three counts, for a crystal's mesh. It holds Γ. None takes one that is converged.
        forces, stress: whether to compute them.
        polarizability: whether to compute the static one.
        frequency: for a dynamic polarizability too: in hartree, or as text such as "589nm", "2eV".
        stability: test in full, and say, whether the state is a minimum. That lets the spins of
            Hartree-Fock part too, and does not spare a start that is a density matrix.
        analyse: add the orbitals, charges, spin populations and bond orders to the summary.
        max_cycles: the iterations allowed, cheap and fine ones together.
        tolerance: the norm of the orbital gradient at convergence. None means 3e-5, or 1e-5 with
            forces or a response.
        level_shift: raises the empty orbitals during the iterations, in hartree.
        smearing: kT of Fermi occupations, in hartree. The energy is then the free energy.
            A crystal without a gap gets some anyway.
        broken_symmetry: start with HOMO and LUMO mixed oppositely for the two spins.
        thresholds: a `Thresholds`, or a mapping of those of its fields that are to change.
        accelerate: whether terms may reuse their last call. Without, a run is only slower.
        threads: None follows `OMP_NUM_THREADS`, else uses all cores.
        memory: in GB, or as text such as "500MB". None means what the machine allows.
        cache: a folder for integral tensors. None follows `LRIDFT_CACHE`.
        output: a result file, which is also written during the run.
    """

    basis: Any = None
    xc: str = "pbe"
    charge: int | None = None
    multiplicity: int | None = None
    restricted: bool = False
    magmoms: Any = None
    unit: str = "angstrom"
    pseudo: Any = None
    ghosts: tuple[int, ...] = ()
    aux: Any = "normal"
    grid: int = 3
    omega: float | None = None
    exchange: str = "exact"
    x2c: bool = False
    solvent: str | float | None = None
    solvent_model: str = "cpcm"
    point_charges: Any = None
    electric_field: Any = None
    kpoints: Any = None
    forces: bool = False
    stress: bool = False
    polarizability: bool = False
    frequency: Any = None
    stability: bool = False
    analyse: bool = False
    max_cycles: int = 300
    tolerance: float | None = None
    level_shift: float = 0.0
    smearing: float = 0.0
    broken_symmetry: bool = False
    thresholds: Thresholds = DEFAULT_THRESHOLDS
    accelerate: bool = True
    threads: int | None = None
    memory: float | str | None = None
    cache: str | PathLike[str] | None = None
    output: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        rules = {
            "xc": ("a name", isinstance(self.xc, str)),
            "grid": ("a whole number from 0 to 9", _whole(self.grid, 0) and self.grid <= 9),
            "max_cycles": ("a whole number from 1 up", _whole(self.max_cycles, 1)),
            "threads": (
                "a whole number from 1 up",
                self.threads is None or _whole(self.threads, 1),
            ),
            "exchange": (
                "'exact', 'analytic' or 'local'",
                self.exchange in ("exact", "analytic", "local"),
            ),
            "solvent": (
                "a name or a dielectric constant",
                isinstance(self.solvent, str | Real | None) and not isinstance(self.solvent, bool),
            ),
            "solvent_model": ("a name", isinstance(self.solvent_model, str)),
            "omega": ("positive", self.omega is None or _positive(self.omega)),
            "tolerance": ("positive", self.tolerance is None or _positive(self.tolerance)),
            "level_shift": (
                "zero or positive",
                self.level_shift == 0 or _positive(self.level_shift),
            ),
            "smearing": ("zero or positive", self.smearing == 0 or _positive(self.smearing)),
        }
        for name, (expected, holds) in rules.items():
            if not holds:
                raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}")
        for name in "magmoms", "broken_symmetry":
            if self.restricted and getattr(self, name) is not getattr(Settings, name):
                raise InputError(
                    f"--restricted and --{name.replace('_', '-')} contradict each other"
                )
        if self.level_shift and self.smearing:
            raise InputError(
                "a level shift would change the occupations of smearing; use one of them"
            )
        if not isinstance(self.thresholds, Thresholds):
            object.__setattr__(
                self, "thresholds", _record(Thresholds, self.thresholds, "threshold")
            )
        if self.kpoints is not None:
            object.__setattr__(self, "kpoints", _mesh(self.kpoints))
        if self.frequency is not None:
            object.__setattr__(self, "frequency", _photon_energy(self.frequency))
            object.__setattr__(self, "polarizability", True)
        if self.memory is not None:
            parse_size(self.memory)
        if self.electric_field is not None:
            object.__setattr__(self, "electric_field", _vector(self.electric_field))
        if str(self.solvent).strip().lower() == "none":
            object.__setattr__(self, "solvent", None)
        if self.solvent is not None and self.electric_field is not None:
            raise InputError(
                "--solvent cannot be combined with --electric-field, "
                "which the continuum would not screen"
            )

    @staticmethod
    def of(options: dict[str, Any]) -> Settings:
        """The settings of a new run with these keywords. An unknown one gets the nearest names."""
        settings = _record(Settings, options, "option")
        if settings.smearing > _WIDEST_SMEARING:
            raise InputError(
                f"smearing is kT in hartree, and at most {_WIDEST_SMEARING}; for "
                f"{settings.smearing:g} eV, give {settings.smearing / EV_PER_HARTREE:.2g}"
            )
        return settings

    @property
    def is_unfitted(self) -> bool:
        """Whether `aux` is `none`."""
        return isinstance(self.aux, str) and self.aux.lower() == "none"

    @property
    def residual_tolerance(self) -> float:
        """`tolerance`, or its default."""
        return self.tolerance or (
            1e-5 if self.forces or self.stress or self.polarizability else 3e-5
        )


def parse_size(size: float | str) -> float:
    """Bytes, from a number of gigabytes or from text such as "8GB" or "500 MiB"."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*(?:([kmgt])(i?)b?)?", str(size).strip().lower()
    )
    if not match or not _positive(float(match[1])):
        raise InputError(f"a size must be positive, such as 8GB or 500MB, not {size!r}")
    return float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2] or "g") + 1)


def atom_list(text: str, flag: str) -> tuple[int, ...]:
    """Indices from 0, for numbers and ranges that count from 1."""
    atoms: list[int] = []
    for part in text.split(","):
        ends = [end.strip() for end in part.split("-")]
        numbers = [int(end) for end in ends if end.isdecimal() and len(end) < 7]
        if len(numbers) != len(ends) or len(ends) > 2 or not 1 <= numbers[0] <= numbers[-1]:
            raise InputError(f"{flag} takes atom numbers from 1, such as 4-6,9, not {text!r}")
        atoms += range(numbers[0] - 1, numbers[-1])
    return tuple(atoms)


def _record(kind: type[Record], given: Any, noun: str) -> Record:
    """The dataclass `kind` with these fields."""
    from integrals.library import nearest_names

    if not isinstance(given, Mapping):
        raise InputError(f"{noun}s are given by name, not as {given!r}")
    known = [field.name for field in fields(kind)]
    for name in given.keys() - known:
        raise InputError(f"unknown {noun} {name!r}{nearest_names(str(name), known)}")
    return kind(**given)


def _mesh(given: Any) -> tuple[int, ...]:
    counts = tuple(given) if isinstance(given, Iterable) else ()
    if len(counts) != 3 or not all(_whole(count, 1) and count <= 1000 for count in counts):
        raise InputError(f"kpoints must be three whole numbers from 1 to 1000, not {given!r}")
    return tuple(map(int, counts))


def _photon_energy(given: Any) -> float:
    """In hartree."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*(nm|ev|)", str(given).strip().lower())
    if not match or not (_positive(number := float(match[1])) or (not number and match[2] != "nm")):
        raise InputError(f"a frequency is in hartree, or such as 589nm or 2.1eV, not {given!r}")
    if match[2] == "nm":
        return EV_TIMES_NM / EV_PER_HARTREE / number
    return number / EV_PER_HARTREE if match[2] else number


def _vector(given: Any) -> tuple[float, ...]:
    """Three numbers, also as text."""
    try:
        parts = re.split(r"[\s,]+", given.strip("()[] ")) if isinstance(given, str) else given
        vector = tuple(map(float, parts))
    except (TypeError, ValueError):
        vector = ()
    if len(vector) != 3 or not all(map(math.isfinite, vector)):
        raise InputError(f"the electric field is three numbers, such as 0,0,0.01, not {given!r}")
    return vector


def _whole(value: object, lowest: int) -> bool:
    return isinstance(value, Integral) and int(value) >= lowest


def _positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
