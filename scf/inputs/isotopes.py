"""The masses of the atoms, in dalton."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import ATOMIC_NUMBERS, standard_symbol
from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError
from scf.settings import atom_list

HEAVY_HYDROGEN = {"D": 2, "T": 3}


def masses_of(symbols: Sequence[str], stated: Sequence[float], isotopes: Any) -> Floats:
    """Standard atomic weights, but for masses that the geometry has `stated`, and `isotopes`.

    These map elements, or atoms from 0, to a mass. As text, such as `H=2,1-3=13`, atoms count
    from 1. A whole number there is a mass number, whereas a `stated` one is a mass.
    """
    from pyscf.data.elements import MASSES

    masses = np.array([MASSES[ATOMIC_NUMBERS[symbol]] for symbol in symbols], dtype=float)
    for atom, mass in enumerate(stated):
        masses[atom] = mass or masses[atom]
    for atoms, value in by_atom(isotopes, symbols, "--isotopes", "H=2,1-3=13"):
        masses[list(atoms)] = [isotope_mass(symbols[atom], value) for atom in atoms]
    return masses


def by_atom(
    given: Any, symbols: Sequence[str], flag: str, example: str
) -> Iterator[tuple[Sequence[int], Any]]:
    """The atoms and the value of each entry in an option's text or mapping."""
    pairs: list[Any] = [[]]
    if isinstance(given, str):
        pairs = [part.split("=") for part in given.split(",")]
    elif isinstance(given, Mapping | None):
        pairs = list((given or {}).items())
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{flag} takes entries such as {example}, not {quoted(str(given))}")
    for key, value in pairs:
        atoms: Sequence[int]
        if isinstance(key, Integral):
            atoms = [int(key)]
        elif element := standard_symbol(str(key).strip()):
            atoms = [atom for atom, symbol in enumerate(symbols) if symbol == element]
        else:
            atoms = atom_list(str(key), flag)
        if not atoms or not 0 <= min(atoms) <= max(atoms) < len(symbols):
            raise InputError(f"{flag} names {key}, which is not among the {len(symbols)} atoms")
        yield atoms, value


def isotope_mass(symbol: str, given: Any) -> float:
    """The mass for a mass number, for D or T, or for a mass that is no whole number."""
    text = str(given).strip().upper()
    number = HEAVY_HYDROGEN.get(text) or parse_number(text)
    if number is None or not 0 < number < math.inf:
        raise InputError(f"a mass must be a positive number, not {quoted(str(given))}")
    if number != round(number):
        return number
    import periodictable

    try:
        return float(periodictable.elements.symbol(symbol)[round(number)].mass)
    except (KeyError, ValueError):
        raise InputError(f"{symbol} has no isotope with the mass number {number:g}") from None
