"""The ideal gas of rigid rotors with harmonic vibrations, and Grimme's treatment of soft modes."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from integrals.arrays import Floats
from scf.analysis.harmonic import NOISE, WAVENUMBERS_PER_HARTREE
from scf.analysis.symmetry import rigid_motions, symmetry_number
from scf.errors import InputError

_BOHR = constants.value("Bohr radius")
_DALTON = constants.atomic_mass / constants.m_e
_HARTREE = constants.value("Hartree energy")
_MOLAR = 1000 * constants.N_A  # molecules per m³

# Grimme, Chem. Eur. J. 18, 9955 (2012): where modes turn into rotors, and these rotors' limit.
_SOFT = 100 / WAVENUMBERS_PER_HARTREE
_LARGEST_MOMENT = 1e-44 / (constants.m_e * _BOHR**2)


class Thermochemistry(NamedTuple):
    """Per molecule, in hartree and hartree/K. Enthalpy and Gibbs energies are totals.

    Attributes:
        entropy, gibbs_energy: of rigid rotors and harmonic oscillators, as an ideal gas at
            `pressure`, with the degeneracy of the spin. Imaginary modes are left out,
            but for those within the noise, which count as real.
        quasi_harmonic_entropy, quasi_harmonic_gibbs_energy: the same, but modes below about
            100 cm⁻¹ have the entropy of free rotors.
        molar_correction: to be added to a Gibbs energy for the standard state of 1 mol/L.
    """

    temperature: float
    pressure: float
    symmetry_number: int
    zero_point_energy: float
    enthalpy: float
    entropy: float
    gibbs_energy: float
    quasi_harmonic_entropy: float
    quasi_harmonic_gibbs_energy: float
    molar_correction: float


class Body(NamedTuple):
    """What the partition function needs to know of a molecule."""

    energy: float
    multiplicity: int
    coordinates: Floats
    masses: Floats
    frequencies: Floats
    is_free: bool = True  # else it can only vibrate


def check_conditions(temperature: float, pressure: float) -> None:
    """Refuse what is no temperature in kelvin or no pressure in pascal."""
    for name, value in (("temperature", temperature), ("pressure", pressure)):
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"the {name} must be positive, not {value!r}")


def standard_pressure(state: Any, temperature: float, pressure: float) -> float:
    """`pressure`, or that of an ideal gas in the standard `state`, which is 1 atm or 1 mol/L."""
    check_conditions(temperature, pressure)
    if state is None:
        return pressure
    if pressure != constants.atm:
        raise InputError("--standard-state and --pressure say the same thing; give one")
    if (word := str(state).replace(" ", "").lower()) not in ("1atm", "1m", "1mol/l"):
        raise InputError(f"the standard state is 1atm or 1M, not {state!r}")
    return constants.atm if word == "1atm" else _MOLAR * constants.k * temperature


def thermochemistry(body: Body, temperature: float, pressure: float) -> Thermochemistry:
    """The state functions. Below, entropies are in units of k and masses in the electron's."""
    check_conditions(temperature, pressure)
    kt, masses = constants.k * temperature / _HARTREE, _DALTON * body.masses
    volume = constants.k * temperature / pressure
    moving = 2.5 + 1.5 * math.log(masses.sum() * kt / (2 * math.pi)) + math.log(volume / _BOHR**3)
    moments = _moments_of_inertia(body.coordinates, masses)
    number = symmetry_number(body.masses, body.coordinates)
    turning = 0.5 * np.sum(1 + np.log(2 * moments * kt)) - math.log(number)
    turning += 0.5 * math.log(math.pi) * (len(moments) == 3)
    free_heat, molar = (2.5 + 0.5 * len(moments)) * kt, kt * math.log(_MOLAR * volume)
    if not body.is_free:
        moving, turning, free_heat, molar, number = 0.0, 0.0, 0.0, 0.0, 1

    quanta = abs(body.frequencies[body.frequencies >= -NOISE]).clip(1e-3) / WAVENUMBERS_PER_HARTREE
    empty = -np.expm1(-quanta / kt)
    heat = quanta * np.exp(-quanta / kt) / empty
    harmonic = heat / kt - np.log(empty)
    rotor = 0.5 * (1 + np.log(2 * math.pi * kt / (2 * quanta + 1 / _LARGEST_MOMENT)))
    blended = rotor + (harmonic - rotor) / (1 + (_SOFT / quanta) ** 4)

    zero_point = 0.5 * float(quanta.sum())
    enthalpy = body.energy + zero_point + float(heat.sum()) + free_heat
    rest = moving + turning + math.log(body.multiplicity)
    plain, soft = (float(rest + per_mode.sum()) for per_mode in (harmonic, blended))
    return Thermochemistry(
        temperature=float(temperature),
        pressure=float(pressure),
        symmetry_number=number,
        zero_point_energy=zero_point,
        enthalpy=enthalpy,
        entropy=plain * kt / temperature,
        gibbs_energy=enthalpy - kt * plain,
        quasi_harmonic_entropy=soft * kt / temperature,
        quasi_harmonic_gibbs_energy=enthalpy - kt * soft,
        molar_correction=molar,
    )


def _moments_of_inertia(coordinates: Floats, masses: Floats) -> Floats:
    """Three, or two for a linear molecule, or none for an atom."""
    arms = coordinates - masses @ coordinates / masses.sum()
    spread = np.linalg.eigvalsh(arms.T * masses @ arms)
    return (spread.sum() - spread)[: rigid_motions(coordinates).shape[1] - 3]
