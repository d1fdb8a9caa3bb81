"""Result files: HDF5 with numbers and JSON text, in the layout of docs/files.md."""

from __future__ import annotations

import dataclasses
import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from integrals import Basis
from integrals.machinery.atomic_write import write_atomically
from integrals.shells import AtomBasis, RadialFunction
from scf.errors import InputError
from scf.inputs.assembly import assemble
from scf.inputs.cell import Crystal, UnitCell, crystal_of
from scf.inputs.electrons import has_free_spin, with_spin
from scf.inputs.point_charges import PointCharges
from scf.inputs.provenance import PROVENANCE, provenance_of
from scf.settings import MACHINE_OPTIONS, REMEDIES, Settings
from scf.solver.solution import Iteration, Solution
from scf.thresholds import Thresholds

FORMAT = "lridft result"
FORMAT_VERSION = 5

_NUMBERS = "energy", "converged", "spin_squared", "fit_residual", "fit_error", "exchange_builds"
_ARRAYS = "dipole", "density_matrix", "mo_energy", "mo_coeff", "mo_occ", "fit_coefficients"
_OPTIONAL = (
    "forces",
    "point_charge_forces",
    "displaced_points",
    "stress",
    "kpoint_fractions",
    "kpoint_weights",
    "polarizability",
    "dynamic_polarizability",
)
_OPTIONAL_NUMBERS = "exchange_error", "stable"
BY_STATE = (
    "excitation_energies",
    "oscillator_strengths",
    "rotatory_strengths",
    "transition_dipoles",
    "excited_spin_squared",
    "amplitudes",
)
_ADDITIONS = (  # the arrays and the numbers of vibrations, and of excited states
    (("hessian", "dipole_derivatives", "masses"), {"temperature": float, "pressure": float}),
    (BY_STATE, {"tda": bool, "triplets": bool}),
)
_IN_MOLECULE = {"basis", "pseudo", "charge", "multiplicity", "magmoms", "unit", "ghosts"}
_HISTORY = np.dtype([*zip(Iteration._fields, ("i8", "f8", "f8", "?", "f8"), strict=True)])


def save(result: Solution, path: str | os.PathLike[str]) -> None:
    """Write `result` atomically."""
    settings = {f.name: getattr(result.settings, f.name) for f in dataclasses.fields(Settings)}
    charges = settings.pop("point_charges")
    texts = {
        "molecule": _describe(result.mol),
        "auxiliary": {
            "kinds": [kind.functions for kind in result.auxiliary.kinds],
            "kind_of_atom": result.auxiliary.kind_of_atom,
        },
        "settings": settings,
        "method": result.method(),
        "energies": result.energies,
        "timings": result.timings,
        "state": {name: getattr(result, name) for name in ("state", "spin_ladder", "cells")},
    }
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # this layout has checksums
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        file.attrs.update({name: getattr(result, name) for name in _NUMBERS})
        numbers = {name: getattr(result, name) for name in _OPTIONAL_NUMBERS}
        file.attrs.update({name: value for name, value in numbers.items() if value is not None})
        arrays = {name: getattr(result, name) for name in (*_ARRAYS, *_OPTIONAL)}
        arrays["point_charges"] = None if charges is None else charges.table()
        for names, kinds in _ADDITIONS:
            if hasattr(result, names[0]):
                arrays |= {name: getattr(result, name) for name in names}
                file.attrs.update({name: as_(getattr(result, name)) for name, as_ in kinds.items()})
        arrays["frozen"] = getattr(result, "frozen", None)
        if joined := getattr(result, "energy_from", None):
            texts["energy_from"] = joined
        arrays["coordinates"] = result.mol.atom_coords()
        arrays["history"] = np.array(list(result.history), dtype=_HISTORY)
        for name, content in texts.items():
            arrays[name] = np.array([json.dumps(content, default=_plain).encode()])
        for name, array in arrays.items():
            if array is not None:
                file.create_dataset(name, data=array, fletcher32=array.size > 0)
    write_atomically(path, buffer.getbuffer())


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a result file: the fields of a `Solution`, and those that a task has added."""
    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: no such file")
    if not is_result_file(path):
        raise InputError(f"{path} is not a result file of lridft, or it is damaged")
    try:
        with _opened(path) as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, which needs a newer lridft")
            return vars(_read(file)) | _read_additions(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError):
        raise InputError(f"the result file {path} is damaged") from None


def is_result_file(path: str | os.PathLike[str]) -> bool:
    """Whether `path` says that it is one of our result files. `InputError` if it is barred."""
    try:
        with _opened(path) as file:
            return bool(np.array_equal(file.attrs.get("format"), FORMAT.encode()))
    except (OSError, KeyError, RuntimeError):
        return False


def is_finished(path: str | os.PathLike[str]) -> bool:
    """Whether it holds a converged result, and no Hessian that is under way."""
    if not is_result_file(path):
        return False
    with _opened(path) as file:
        return bool(file.attrs.get("converged")) and "displaced_points" not in file


def is_meant_as_result(path: str | os.PathLike[str]) -> bool:
    """Whether an input that may be a geometry or a result is the latter, by name or content."""
    file = Path(path)
    return file.suffix.lower() in (".h5", ".hdf5") or (file.is_file() and is_result_file(file))


def same_calculation(stored: Solution, mol: Any, settings: Settings) -> bool:
    """Whether a converged result is of this molecule, at this place, by this method."""
    if has_free_spin(mol) and stored.spin_ladder and stored.mol.nelectron == mol.nelectron:
        mol = with_spin(mol, stored.mol.spin)
    for name, remedy in REMEDIES.items():
        if getattr(stored.settings, name) == remedy and getattr(settings, name) == getattr(
            Settings, name
        ):
            settings = dataclasses.replace(settings, **{name: remedy})

    def identity(mol: Any, settings: Settings) -> str:
        ignored = MACHINE_OPTIONS | _IN_MOLECULE | {"forces", "stress", "tolerance", "level_shift"}
        ignored |= {"polarizability", "frequency", "analyse"}
        method = {name: value for name, value in vars(settings).items() if name not in ignored}
        described = _describe(mol) | {"moments": list(map(float, mol.magmom))}
        return json.dumps([described, method], default=_plain, sort_keys=True)

    return (
        stored.converged
        and identity(stored.mol, stored.settings) == identity(mol, settings)
        and np.allclose(stored.mol.atom_coords(), mol.atom_coords(), 0, 1e-9)
    )


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Through Python's own file, so that HDF5 takes no lock and shares it with no other reader."""
    try:
        with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None


def _read(file: Any) -> Solution:
    def text(name: str) -> Any:
        return json.loads(file[name][0])

    def optional(name: str) -> Any:
        return file[name][()] if name in file else None

    mol = _rebuild(text("molecule"), file["coordinates"][()])
    aux = text("auxiliary")
    settings = text("settings")
    if "point_charges" in file:
        settings["point_charges"] = PointCharges.of_table(file["point_charges"][()])
    kinds = [
        AtomBasis.of(tuple(RadialFunction(l, tuple(a), tuple(w)) for l, a, w in functions))
        for functions in aux["kinds"]
    ]
    given = Settings(**{**settings, "ghosts": tuple(settings["ghosts"])})
    method = (
        text("method") if "method" in file else provenance_of(mol, mol, given) | {"version": None}
    )
    state: dict[str, Any] = text("state") if "state" in file else {"spin_ladder": {}}
    return Solution(
        state=state.get("state"),
        spin_ladder={int(rung): float(energy) for rung, energy in state["spin_ladder"].items()},
        cells=tuple(map(int, state["cells"])) if state.get("cells") else None,
        provenance={name: method[name] for name in PROVENANCE},
        **{name: file.attrs[name].item() for name in _OPTIONAL_NUMBERS if name in file.attrs},
        **{name: file.attrs[name].item() for name in _NUMBERS},
        **{name: file[name][()] for name in _ARRAYS},
        **{name: optional(name) for name in _OPTIONAL},
        energies=text("energies"),
        mol=mol,
        settings=given,
        auxiliary=Basis(
            [kinds[i] for i in aux["kind_of_atom"]], mol.atom_coords(), text("molecule")["labels"]
        ),
        history=tuple(Iteration(*row) for row in file["history"][()].tolist()),
        timings=text("timings"),
    )


def _read_additions(file: Any) -> dict[str, Any]:
    for names, numbers in _ADDITIONS:
        if names[0] in file:
            arrays = {name: file[name][()] for name in names}
            arrays |= {"frozen": file["frozen"][()]} if "frozen" in file else {}
            if "energy_from" in file:
                arrays["energy_from"] = json.loads(file["energy_from"][0])
            return arrays | {name: file.attrs[name].item() for name in numbers}
    return {}


def _describe(mol: Any) -> dict[str, Any]:
    """The molecule by its data, not by names, whose meaning could change."""
    crystal = crystal_of(mol)
    return {
        "crystal": crystal and crystal._asdict() | {"cell": vars(crystal.cell)},
        "labels": [mol.atom_symbol(atom) for atom in range(mol.natm)],
        "charge": mol.charge,
        "spin": mol.spin,
        "moments": mol.magmom,
        "basis": mol._basis,
        "ecp": mol._ecp,
        "pseudo": mol._pseudo,
    }


def _rebuild(described: dict[str, Any], coordinates: Any) -> Any:
    data = {name: described[name] for name in ("basis", "ecp", "pseudo")}
    if not all(_is_numeric(table) for by_label in data.values() for table in by_label.values()):
        raise ValueError("PySCF would parse text here")
    crystal = described.get("crystal")
    labels, positions = map(str, described["labels"]), coordinates.astype(float).tolist()
    return assemble(
        list(zip(labels, positions, strict=True)),
        **data,
        charge=int(described["charge"]),
        spin=int(described["spin"]),
        moments=list(map(float, described.get("moments") or ())),  # format 1 has none
        crystal=crystal
        and Crystal(
            UnitCell(**crystal["cell"]),
            tuple(map(float, crystal["moments"])),
            bool(crystal["fixed_spin"]),
        ),
    )


def _is_numeric(data: Any) -> bool:
    return all(map(_is_numeric, data)) if isinstance(data, list) else isinstance(data, Real)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Thresholds):
        return vars(value)
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, range | set) else str(value)
