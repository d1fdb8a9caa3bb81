"""An ASE calculator."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from integrals.library import BasisSetError
from integrals.library.gth import check_potential_names
from integrals.library.loading import check_names
from lri.auxiliary import check_auxiliary_names
from scf.errors import InputError, import_extra
from scf.exports.labels import in_ase_terms
from scf.inputs.functionals import parse_functional
from scf.inputs.geometry import bohr_per_unit
from scf.inputs.point_charges import PointCharges, charges_of_rows
from scf.inputs.surroundings import solvent_of
from scf.result import Result
from scf.settings import Settings
from scf.tasks.job import Job
from scf.tasks.trajectory import Trajectory, is_delicate, is_small_move

_ase = import_extra("ase.calculators.calculator", "ase")
_units = import_extra("ase.units", "ase")

_STATE_WORDS = "charge", "chrg", "mult", "spin", "magmom", "magnetization", "uhf", "unpaired"
_NOT_DATA = "callback", "comm"
_POPULATIONS = {"charges": Result.mulliken_charges, "magmoms": Result.spin_populations}


class Calculator(_ase.Calculator):  # type: ignore[name-defined]
    """Energy, forces, stress and dipole in ASE's units. It takes `kpts` and the `Settings`.

    The atoms' charges and moments are Mulliken's.

    After a small move, a geometry starts from the last one's density, and otherwise from the atoms.
    The first starts from `restart`, which is what `lridft.run` takes. `result` is the latest
    `Result`. A crystal keeps its first mesh and smearing until `reset`, so that its energy is
    smooth as the cell changes. Along a trajectory each start is extrapolated from those before it.

    Raises:
        InputError: here and in `set`, for an option that would be wrong for any atoms.
    """

    implemented_properties: ClassVar = [
        "energy",
        "free_energy",
        "forces",
        "stress",
        "dipole",
        "magmom",
        "charges",
        "magmoms",
    ]
    discard_results_on_any_change = True
    result: Result | None = None
    _embedding: _Embedding | None = None
    _path: Trajectory | None = None
    _options_changed = False

    def __init__(self, restart: Any = None, *args: Any, **options: Any) -> None:
        super().__init__(None, *args, **options)  # ASE would take `restart` for a label
        self._first_start = restart

    def _get_name(self) -> str:
        return "lridft"

    def set(self, **options: Any) -> dict[str, Any]:
        """Change options. That discards the results, but not the density."""
        if "parameters" in options:  # ASE's file of options
            options = {**_ase.Parameters.read(options.pop("parameters")), **options}
        _check_options(_in_our_terms({**self.parameters, **options}))
        last = self.result
        if "restart" in options:
            self._first_start, last = options.pop("restart"), None
            self.reset()
        changed = super().set(**options)
        self.result, self._options_changed = last, self._options_changed or bool(changed)
        return changed

    def reset(self) -> None:
        """Forget the results and the density."""
        super().reset()
        self.result = None

    def embed(self, charges: Any, exponents: Any = np.inf) -> _Embedding:
        """Add charges that ASE's `EIQMMM` will place. The exponents are in bohr⁻²."""
        self._embedding = _Embedding(self, charges, exponents)
        return self._embedding

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """The options as the JSON of a trajectory or a database can hold them."""
        options = super().todict(skip_default)
        return {name: _plain(value) for name, value in options.items() if name not in _NOT_DATA}

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """ASE does not watch `info`, from which we read the charge and the spin."""
        changed = self.atoms is not None and _stated(atoms) != _stated(self.atoms)
        return super().check_state(atoms, tol) + ["info"] * changed

    def calculate(
        self,
        atoms: Any = None,
        properties: Any = ("energy",),
        system_changes: Any = _ase.all_changes,
    ) -> None:
        """Fill `results`. Once forces have been asked for, they come with every energy."""
        properties = properties or ("energy",)
        if not system_changes and self.results and set(properties) <= _POPULATIONS.keys():
            return self._add_populations(properties)
        super().calculate(atoms, properties, system_changes)
        if self.atoms is None:
            raise InputError("the calculator has no atoms yet; pass them to calculate")
        last, options = self.result, _in_our_terms(self.parameters)
        if last is not None and last.mol.elements != self.atoms.get_chemical_symbols():
            last = None
        wanted = (
            "forces" in properties or options.get("forces") or (last and last.forces is not None)
        )
        self.results: dict[str, Any] = {}
        options["forces"] = bool(wanted)
        if self.atoms.pbc.any():
            options["stress"] = bool(wanted or options.get("stress") or "stress" in properties)
            for name in ("kpoints", "smearing") if self._is_same_crystal(last) else ():
                options[name] = options.get(name) or getattr(last.settings, name)  # type: ignore[union-attr]
        if self._embedding:
            if options.get("point_charges") is not None:
                raise InputError("point_charges cannot be combined with embed")
            options |= {"point_charges": self._embedding.placed(), "forces": True}
        options["restart"] = self._first_start if self.result is None else None
        job = Job.of(self.atoms, options, options.pop("comm", None))
        path = self._path or (Trajectory.after(last) if last else Trajectory(job))
        is_alike = bool(last and path.is_alike(job))
        if self._options_changed or not is_alike:
            if last and is_small_move(last, job.mol) and (is_alike or not is_delicate(last)):
                job = job.changed(start=last)
            path = Trajectory(job)
        self._path = path
        result = self.result = path.then(job)
        self._first_start, self._options_changed = None, False
        self.results = in_ase_terms(result, self.atoms)
        return self._add_populations(properties)

    def _add_populations(self, properties: Any) -> None:
        for name in _POPULATIONS.keys() & set(properties):
            self.results[name] = _POPULATIONS[name](self._latest())

    def _latest(self) -> Result:
        if self.result is None or not self.results:
            raise _ase.PropertyNotPresent("ask for an energy first")
        return self.result

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> Floats:
        """The orbital energies of the latest calculation, in eV."""
        return self._by_channel(self._latest().mo_energy)[spin, kpt] * _units.Hartree

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> Floats:
        """The electrons in each of these orbitals."""
        return self._by_channel(self._latest().mo_occ)[spin, kpt].copy()

    def get_fermi_level(self) -> float:
        """In eV."""
        return (self._latest().fermi_level or 0.0) * _units.Hartree

    def get_number_of_spins(self) -> int:
        """One for a closed shell, and else two."""
        return len(self._latest().density_by_spin)

    def get_ibz_k_points(self) -> Floats:
        """The distinct k-points, in reciprocal cell vectors."""
        fractions = self._latest().kpoint_fractions
        return np.zeros((1, 3)) if fractions is None else fractions.copy()

    def get_k_point_weights(self) -> Floats:
        """Theirs."""
        weights = self._latest().kpoint_weights
        return np.ones(1) if weights is None else weights.copy()

    def _by_channel(self, levels: Floats) -> Floats:
        return levels.reshape(self.get_number_of_spins(), -1, levels.shape[-1])

    def _is_same_crystal(self, last: Result | None) -> bool:
        """Whether it differs from the last by a small strain at most, with the same options."""
        if last is None or last.cell is None or self._options_changed:
            return False
        vectors, periodic = self.atoms.cell[:] / BOHR_IN_ANGSTROM, self.atoms.pbc
        is_alike = tuple(periodic) == last.mol.crystal.cell.periodic
        return is_alike and np.allclose(
            vectors[periodic], last.cell[periodic], 0, 0.2 * abs(last.cell[periodic]).max()
        )


class _Embedding:
    """ASE's handle on the charges around a calculator's atoms."""

    def __init__(self, calculator: Calculator, charges: Any, exponents: Any) -> None:
        self._calculator, self._charges, self._exponents = calculator, charges, exponents
        self._placed: PointCharges | None = None

    def set_positions(self, positions: Any) -> None:
        """Move the charges, in Å. That discards the results."""
        places = np.asarray(positions) / BOHR_IN_ANGSTROM
        placed = PointCharges(places, self._charges, self._exponents)
        if placed != self._placed:
            self._placed, self._calculator.results = placed, {}

    def placed(self) -> PointCharges:
        """The charges where they are now."""
        if self._placed is None:
            raise InputError("the embedding charges have no positions yet; call set_positions")
        return self._placed

    def get_forces(self, calculator: Calculator) -> Floats:
        """Those of the atoms on the charges, in eV/Å."""
        calculator.get_property("forces")
        assert calculator.result is not None
        return np.asarray(calculator.result.point_charge_forces) * (_units.Hartree / _units.Bohr)


def _check_options(options: dict[str, Any]) -> None:
    """Refuse what can be judged without the atoms. Files are read when they are needed."""
    settings = Settings.of(
        {name: value for name, value in options.items() if name not in ("restart", *_NOT_DATA)}
    )
    parse_functional(settings.xc, settings.omega)
    solvent_of(settings)
    bohr_per_unit(settings.unit)
    for name in ("charge", "multiplicity"):
        value = getattr(settings, name)
        if value is not None and (not isinstance(value, Real) or value % 1):
            raise InputError(f"the {name} must be a whole number, not {value!r}")
    if settings.multiplicity is not None and settings.multiplicity < 1:
        raise InputError(f"the multiplicity is 2S + 1, and cannot be {settings.multiplicity}")
    if not isinstance(settings.point_charges, str | os.PathLike | None):
        charges_of_rows(settings.point_charges, "angstrom")
    try:
        if not settings.is_unfitted:
            check_auxiliary_names(settings.aux)
        if settings.basis is not None:
            check_names(settings.basis)
        if settings.pseudo is not None:
            check_potential_names(settings.pseudo)
    except BasisSetError as error:
        raise InputError(str(error)) from None


def _in_our_terms(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The options with ASE's `kpts` as `kpoints`."""
    options = dict(parameters)
    if (mesh := options.pop("kpts", None)) is None:
        return options
    if options.get("kpoints") is not None:
        raise InputError("kpts and kpoints are two names of one option; give one")
    if isinstance(mesh, Mapping):
        gamma = mesh.get("gamma")  # without it, ASE shifts an even count
        is_centred = gamma or (gamma is None and all(n % 2 for n in mesh.get("size", ())))
        if not is_centred or mesh.keys() - {"gamma"} != {"size"}:
            raise InputError(
                "kpts must be three counts, for a mesh that holds the Gamma point; "
                'a dict needs "size" and "gamma": True'
            )
        mesh = mesh["size"]
    return options | {"kpoints": mesh}


def _stated(atoms: Any) -> dict[str, str]:
    """The entries of `info`, and the columns, that may speak of the charge or the spin."""
    columns = {key: values.tolist() for key, values in atoms.arrays.items() if "initial" in key}
    return {
        key: repr(value)
        for key, value in (atoms.info | columns).items()
        if any(word in str(key).lower() for word in _STATE_WORDS)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, PointCharges):
        return repr(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(item) for item in value]
    return value
