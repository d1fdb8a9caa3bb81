"""What users hold: the solver's record, joined with the exports, which both lie below it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from integrals.arrays import Floats
from scf.analysis import populations, transitions
from scf.analysis.harmonic import NOISE, Modes, normal_modes
from scf.analysis.thermochemistry import Body, Thermochemistry, thermochemistry
from scf.errors import InputError
from scf.response.pairs import OrbitalPairs
from scf.solver.solution import Iteration, Solution

__all__ = ["Excitations", "Iteration", "Result", "Vibrations", "load"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Solution):
    """A `Solution` that can be saved, or handed to other programs."""

    __doc__ = Solution.__doc__  # `help` then explains the fields

    def own_fields(self) -> dict[str, Any]:
        """Those of a plain `Result`, without the modes or states that this one may hold too."""
        return {name: vars(self)[name] for name in Result.__dataclass_fields__}

    def hirshfeld_charges(self) -> Floats:
        """The charge of each atom by Hirshfeld's partition."""
        return populations.hirshfeld_charges(*self._of_molecule(), self.settings.x2c)

    def esp_charges(self) -> Floats:
        """The charges that best give the electrostatic potential, after Merz and Kollman."""
        return populations.esp_charges(*self._of_molecule())

    def bond_orders(self) -> Floats:
        """Mayer's, as a matrix over the atoms."""
        return populations.bond_orders(*self._of_molecule())

    def _of_molecule(self) -> tuple[Any, Floats]:
        if self.cell is not None:
            raise InputError("this analysis is built for molecules, not for crystals")
        return self.mol, self.density_by_spin

    def summary(self) -> dict[str, Any]:
        """The small quantities as plain data: what `lridft run --json` prints."""
        if not (self.settings.analyse and self.converged):
            return super().summary()
        names = "hirshfeld_charges", "esp_charges", "spin_populations", "bond_orders"
        arrays = {"orbital_energies": self.mo_energy, "occupations": self.mo_occ}
        arrays |= {name: getattr(self, name)() for name in names}
        return super().summary() | {name: array.tolist() for name, array in arrays.items()}

    def to_pyscf(self) -> Any:
        """A PySCF `RKS`, `UKS`, `RHF` or `UHF` object with these orbitals."""
        from scf.exports.mean_field import to_pyscf

        return to_pyscf(self)

    def write_molden(self, path: str | PathLike[str]) -> None:
        """Write the orbitals in Molden's format."""
        from scf.exports.molden import write_molden

        write_molden(self, path)

    def write_cube(self, path: str | PathLike[str], quantity: str) -> None:
        """Write `density`, `spin-density`, `potential`, or an orbital such as `beta-lumo+1`."""
        from scf.exports.volumes import write_cube

        write_cube(self, path, str(quantity))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a result file, which `load` reads."""
        from scf.exports.result_file import save

        save(self, path)


@dataclass(frozen=True, eq=False, kw_only=True)
class Vibrations(Result):
    """A `Result` with its Hessian, and all that follows from that.

    Attributes:
        hessian: [atom, atom, axis, axis] as in PySCF, in hartree/bohr².
        dipole_derivatives: [atom, axis, component of the dipole], in atomic units.
        masses: in dalton.
        temperature, pressure: in kelvin and pascal, for `enthalpy` and `gibbs_energy`.
        frozen: the (n_atoms, 3) coordinates that do not vibrate, or None. The Hessian may have
            zeros for them.
        energy_from: the `energy` and the method that stand for this result's own in the enthalpy
            and the Gibbs energy, or None.
    """

    hessian: Floats = field(repr=False)
    dipole_derivatives: Floats = field(repr=False)
    masses: Floats = field(repr=False)
    temperature: float
    pressure: float
    frozen: Floats | None = field(default=None, repr=False)
    energy_from: dict[str, Any] | None = field(default=None, repr=False)

    @cached_property
    def _modes(self) -> Modes:
        places = self.mol.atom_coords()
        return normal_modes(places, self.masses, self.hessian, self.dipole_derivatives, self.frozen)

    @property
    def frequencies(self) -> Floats:
        """In cm⁻¹ and ascending, imaginary ones negative, without translations and rotations."""
        return self._modes.frequencies

    @property
    def normal_modes(self) -> Floats:
        """The displacements [mode, atom, axis], each of unit length."""
        return self._modes.displacements

    @property
    def ir_intensities(self) -> Floats:
        """In km/mol."""
        return self._modes.intensities

    @property
    def n_imaginary(self) -> int:
        """How many modes are imaginary beyond the noise of 20 cm⁻¹."""
        return int((self.frequencies < -NOISE).sum())

    @property
    def zero_point_energy(self) -> float:
        """Of the real modes."""
        return self.thermochemistry().zero_point_energy

    @property
    def enthalpy(self) -> float:
        """The total."""
        return self.thermochemistry().enthalpy

    @property
    def gibbs_energy(self) -> float:
        """The total, with harmonic oscillators."""
        return self.thermochemistry().gibbs_energy

    def thermochemistry(
        self, temperature: float | None = None, pressure: float | None = None
    ) -> Thermochemistry:
        """The state functions, by default at the result's own temperature and pressure."""
        places = self.mol.atom_coords()
        energy = self.energy_from["energy"] if self.energy_from else self.energy
        return thermochemistry(
            Body(
                energy,
                self.multiplicity,
                places,
                self.masses,
                self.frequencies,
                self.frozen is None,
            ),
            self.temperature if temperature is None else temperature,
            self.pressure if pressure is None else pressure,
        )

    def summary(self) -> dict[str, Any]:
        """What `lridft frequencies --json` prints."""
        lists = {
            name: getattr(self, name).tolist()
            for name in ("frequencies", "ir_intensities", "masses")
        }
        return (
            super().summary()
            | lists
            | {"n_imaginary": self.n_imaginary}
            | ({"energy_from": self.energy_from} if self.energy_from else {})
            | ({} if self.frozen is None else {"frozen": self.frozen.tolist()})
            | self.thermochemistry()._asdict()
        )

    def write_modes(self, path: str | PathLike[str]) -> None:
        """Write the modes in Molden's format, which Jmol and Avogadro animate too."""
        from scf.exports.molden import write_modes

        write_modes(self.mol, self._modes, path)

    def write_spectrum(self, path: str | PathLike[str]) -> None:
        """Draw the IR spectrum."""
        from scf.exports.plots import write_spectrum

        write_spectrum(path, self.frequencies, self.ir_intensities)


@dataclass(frozen=True, eq=False, kw_only=True)
class Excitations(Result):
    """A ground state's `Result` with its lowest excited states, in atomic units.

    The arrays go by state, and hold NaN for a root that has not converged.

    Attributes:
        excitation_energies: ascending, imaginary ones negative.
        oscillator_strengths, transition_dipoles: in the length gauge.
        rotatory_strengths: in the velocity gauge.
        excited_spin_squared: <S²>.
        amplitudes: [state, X or Y, pair] with X² - Y² = 1. The pairs go by spin, then by occupied
            orbital, then by empty orbital.
    """

    excitation_energies: Floats
    oscillator_strengths: Floats
    rotatory_strengths: Floats = field(repr=False)
    transition_dipoles: Floats = field(repr=False)
    excited_spin_squared: Floats = field(repr=False)
    amplitudes: Floats = field(repr=False)
    tda: bool
    triplets: bool

    def has(self, states: int, tda: bool, triplets: bool) -> bool:
        """Whether it holds so many states of this kind."""
        is_alike = (self.tda, self.triplets) == (tda, triplets)
        return self.converged and is_alike and states <= len(self.amplitudes)

    def lowest(self, states: int) -> Excitations:
        """The same with fewer states."""
        from scf.exports.result_file import BY_STATE

        return replace(self, **{name: getattr(self, name)[:states] for name in BY_STATE})

    def leading_orbitals(self, state: int, least: float = 0.1) -> list[transitions.Pair]:
        """The pairs of orbitals with at least this share of a state, which counts from 0."""
        pairs, filled = OrbitalPairs(*self.orbitals), np.atleast_2d(self.filled)
        return transitions.leading_pairs(pairs, filled, self.amplitudes[state], least)

    def transition_orbitals(self, state: int) -> list[transitions.TransitionOrbitals]:
        """The natural transition orbitals of a state, which counts from 0, for each spin."""
        pairs = OrbitalPairs(*self.orbitals)
        return transitions.transition_orbitals(pairs, self.amplitudes[state, 0])

    def summary(self) -> dict[str, Any]:
        """What `lridft excite --json` prints."""
        from scf.exports.result_file import BY_STATE

        arrays = {name: getattr(self, name) for name in BY_STATE if name != "amplitudes"}
        lists = {
            name: np.where(np.isnan(a), np.array(None), a).tolist() for name, a in arrays.items()
        }
        return super().summary() | lists | {"tda": self.tda, "triplets": self.triplets}

    def write_transition_orbitals(self, path: str | PathLike[str], state: int) -> None:
        """Write those of a state, which counts from 0, in Molden's format."""
        from scf.exports.molden import write_transition_orbitals

        write_transition_orbitals(self.mol, self.transition_orbitals(state), path)

    def write_spectrum(self, path: str | PathLike[str]) -> None:
        """Draw the absorption and CD spectra."""
        from scf.exports.plots import write_absorption

        rotatory = transitions.ROTATORY_IN_CGS * self.rotatory_strengths
        write_absorption(path, self.excitation_energies, self.oscillator_strengths, rotatory)


def load(path: str | PathLike[str]) -> Result:
    """Read a result file, as `Vibrations` or `Excitations` if it is. Nothing in it is run."""
    from scf.exports.result_file import read

    fields = read(path)
    kind = Vibrations if "hessian" in fields else Excitations if "tda" in fields else Result
    return kind(**fields)
