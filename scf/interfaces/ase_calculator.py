"""An ASE calculator."""

from __future__ import annotations

from typing import Any, ClassVar

from scf.calculation import run
from scf.errors import import_extra
from scf.result import Result

_ase = import_extra("ase.calculators.calculator", "ase")
_units = import_extra("ase.units", "ase")

_STATE_KEYS = "charge", "multiplicity", "mult"


class Calculator(_ase.Calculator):  # type: ignore[name-defined]
    """Energy, forces and dipole in ASE's units. Keywords are the fields of `Settings`.

    Each geometry starts from the last one's density, and the first from `restart`, which is what
    `scf.run` takes. `result` is the latest `Result`.
    """

    implemented_properties: ClassVar = ["energy", "free_energy", "forces", "dipole"]
    discard_results_on_any_change = True
    result: Result | None = None

    def __init__(self, restart: Any = None, *args: Any, **options: Any) -> None:
        super().__init__(None, *args, **options)  # ASE would take `restart` for a label
        self._first_start = restart

    def _get_name(self) -> str:
        return "lridft"

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """ASE does not watch `info`, from which we read the charge and the multiplicity."""
        known = self.atoms.info if self.atoms is not None else {}
        changed = any(atoms.info.get(key) != known.get(key) for key in _STATE_KEYS)
        return super().check_state(atoms, tol) + ["info"] * changed

    def calculate(
        self,
        atoms: Any = None,
        properties: Any = ("energy",),
        system_changes: Any = _ase.all_changes,
    ) -> None:
        """Fill `results`. Once forces have been asked for, they come with every energy."""
        super().calculate(atoms, properties, system_changes)
        last, options = self.result, dict(self.parameters)
        if last is not None and last.mol.elements != self.atoms.get_chemical_symbols():
            last = None
        wanted = (
            "forces" in properties or options.get("forces") or (last and last.forces is not None)
        )
        self.results: dict[str, Any] = {}
        options["forces"] = bool(wanted)
        start = self._first_start if self.result is None else last
        result = self.result = run(self.atoms, restart=start, **options)
        # With smearing, ASE's `energy` is the extrapolation to zero width.
        entropy_term = result.energies.get("smearing_entropy", 0.0)
        self.results = {
            "energy": (result.energy - 0.5 * entropy_term) * _units.Hartree,
            "free_energy": result.energy * _units.Hartree,
            "dipole": result.dipole * _units.Debye,
        }
        if result.forces is not None:
            self.results["forces"] = result.forces * (_units.Hartree / _units.Bohr)
