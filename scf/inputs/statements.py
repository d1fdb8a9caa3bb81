"""Charge and spin as ASE and data sets state them, in a file or on `Atoms` alike."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.text import parse_number
from scf.errors import InputError
from scf.inputs.geometry import Geometry

# Patterns of the keys in a comment line or in `Atoms.info`. Case does not matter.
CHARGE_KEYS = "(?:total_|tot_|net_|molecular_)?charge|chrg"
MULTIPLICITY_KEYS = "(?:spin_|molecular_)?multiplicity|mult"
MOMENT_KEYS = "(?:total_)?magmom|tot(?:al)?_magnetization"
UNCLEAR_SPIN_KEYS = "spin|uhf|(?:n_|num_)?unpaired(?:_electrons)?"
MULTIPLETS = "singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet"

# Values per atom: first those that a user sets, then those that a calculator leaves.
CHARGE_COLUMNS = "initial_charges", "charges", "charge"
MOMENT_COLUMNS = "initial_magmoms", "magmoms"

_ROUNDING = 0.1  # a sum as near as this to a whole number stands for it
_LEAST_MOMENT = 0.05
_LARGEST_COMPUTED_CHARGE = 4  # beyond it, a column is more likely to hold populations


class State(NamedTuple):
    """What the statements come to, in the terms of `Geometry`, and the warnings they deserve."""

    charge: int | None
    multiplicity: int | None
    moments: tuple[float, ...]
    summed: tuple[str, ...]
    unclear: tuple[tuple[str, str], ...]
    warnings: list[str]

    def given_to(self, geometry: Geometry) -> Geometry:
        """The same atoms in this state."""
        return replace(
            geometry,
            charge=self.charge,
            multiplicity=self.multiplicity,
            moments=self.moments,
            summed=self.summed,
            unclear=self.unclear,
        )


def stated_state(
    charge: int | None,
    multiplicity: int | None,
    spins: Mapping[str, float],
    columns: Mapping[str, Floats],
    is_crystal: bool = False,
) -> State:
    """The state of a molecule or a cell. A key for the whole wins over a sum over the atoms.

    Args:
        charge, multiplicity: as their own keys state them.
        spins: the values of `MOMENT_KEYS` and `UNCLEAR_SPIN_KEYS`, by key.
        columns: the values of `CHARGE_COLUMNS` and `MOMENT_COLUMNS`, with a row per atom.
        is_crystal: the moments are then only a start, and just its own key sets the multiplicity.
    """
    warnings: list[str] = []
    unclear: dict[str, str] = {}
    net, (name, moments) = _net_charge(columns, unclear), _moments(columns, unclear)
    unpaired = None if is_crystal or moments is None else _net_moment(name, moments, spins, unclear)
    start = () if moments is None else tuple(moments.tolist())
    sums = {"charge": net or None, "multiplicity": abs(unpaired) + 1 if unpaired else None}
    keys = {"charge": charge, "multiplicity": multiplicity}
    summed = tuple(what for what in keys if keys[what] is None and sums[what])
    for what, value in keys.items():
        if value is not None and what in unclear:
            warnings.append(f"{what} {value} is used as stated, though {unclear.pop(what)}")
        elif value is not None and sums[what] not in (None, value):
            warnings.append(f"{what} {value} is used as stated, though the atoms give {sums[what]}")
    charge = sums["charge"] if charge is None else charge
    vague = {
        key: value for key, value in spins.items() if re.fullmatch(UNCLEAR_SPIN_KEYS, key, re.I)
    }
    if multiplicity is None and is_crystal:
        for key in filter(vague.get, vague):
            unclear["multiplicity"] = f"{key}={vague[key]:g} has no agreed meaning in a crystal"
    elif multiplicity is None:
        multiplicity = _with_unclear_spin(sums["multiplicity"], vague, unclear, warnings)
    start = start if is_crystal else opposed(start)
    return State(charge, multiplicity, start, summed, tuple(unclear.items()), warnings)


def check_clear(geometry: Geometry, **options: int | None) -> None:
    """Refuse an unusable statement of the charge or multiplicity, unless an option replaces it."""
    for what, cause in geometry.unclear:
        if options[what] is None:
            raise InputError(f"{cause}; {_advice(what)}")


def stated_number(text: str) -> float | None:
    """The value of a key: a finite number, a half such as `3/2`, or the name of a multiplet."""
    if text.lower() in MULTIPLETS:
        return MULTIPLETS.index(text.lower()) + 1
    return int(text[0]) / 2 if re.fullmatch("[13579]/2", text) else parse_number(text)


def opposed(moments: Sequence[float] | Floats) -> tuple[float, ...]:
    """The moments if some point up and some down, and else none."""
    if len(moments) and min(moments) < -_LEAST_MOMENT and max(moments) > _LEAST_MOMENT:
        return tuple(map(float, moments))
    return ()


def _net_charge(columns: Mapping[str, Floats], unclear: dict[str, str]) -> int | None:
    name, values = _first_in_use(columns, CHARGE_COLUMNS)
    if values.shape[1] != 1:
        return None
    if name == CHARGE_COLUMNS[0]:
        return _whole(values.sum(), name, "charge", unclear)
    # Partial charges of some schemes do not add up, and then say nothing about the whole.
    total = _whole(values.sum(), name, "charge", {})
    if total and abs(total) > _LARGEST_COMPUTED_CHARGE:
        unclear["charge"] = f"the sum of {name}, {total}, could be a charge or a population"
        return None
    return total


def _moments(columns: Mapping[str, Floats], unclear: dict[str, str]) -> tuple[str, Floats | None]:
    """The column in use, and the moment of each atom."""
    name, vectors = _first_in_use(columns, MOMENT_COLUMNS)
    moments = along_one_axis(vectors)
    if moments is None:
        unclear["multiplicity"] = f"{name} are not finite and along one axis"
    return name, moments


def _net_moment(
    name: str, moments: Floats, spins: Mapping[str, float], unclear: dict[str, str]
) -> int | None:
    """The excess of one spin."""
    total = moments.sum()
    if name != MOMENT_COLUMNS[0]:  # a calculator's total also counts what is between the atoms
        totals = (item for item in spins.items() if re.fullmatch(MOMENT_KEYS, item[0], re.I))
        name, total = next(totals, (name, total))
    return _whole(total, name, "multiplicity", unclear)


def _first_in_use(columns: Mapping[str, Floats], names: Sequence[str]) -> tuple[str, Floats]:
    for name in names:
        if name in columns and columns[name].any():
            return name, columns[name].reshape(len(columns[name]), -1)
    return "", np.zeros((0, 1))


def along_one_axis(vectors: Floats) -> Floats | None:
    """The signed lengths of vectors that are parallel or opposite. None for any others."""
    if not (abs(vectors) < 1e6).all():
        return None
    if vectors.shape[1] == 1:
        return vectors[:, 0]
    longest = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    axis = longest / (np.linalg.norm(longest) or 1)
    lengths = vectors @ axis
    return lengths if abs(vectors - np.outer(lengths, axis)).max() < _LEAST_MOMENT else None


def _whole(total: float, name: str, what: str, unclear: dict[str, str]) -> int | None:
    if abs(total) < 1e6 and abs(total - round(total)) < _ROUNDING + 1e-6:
        return round(total)
    unclear[what] = f"the total of {name}, {total:.3g}, is not whole"
    return None


def _with_unclear_spin(
    multiplicity: int | None,
    spins: Mapping[str, float],
    unclear: dict[str, str],
    warnings: list[str],
) -> int | None:
    """`multiplicity`, or else what a key says that means S, 2S or 2S + 1 in different programs.

    The usual meaning is taken: 2S + 1 for `spin`, as in OMol25, and 2S for the others, as in xtb.
    A `spin` of zero or of half a whole number is S.
    """
    for key, value in spins.items():
        is_s = key.lower() == "spin" and (value == 0 or value % 1 == 0.5)
        usual = 2 * value + 1 if is_s else value + (key.lower() != "spin")
        if usual % 1 != 0:
            unclear["multiplicity"] = f"{key}={value:g} gives no whole number of unpaired electrons"
        elif multiplicity is None:
            multiplicity = round(usual)
            if value and not is_s:
                warnings.append(
                    f"{key}={value:g} is read as multiplicity {multiplicity}, though programs "
                    f"differ on what it means; {_advice('multiplicity')}"
                )
        elif multiplicity not in (usual, value + 1):
            unclear["multiplicity"] = f"{key}={value:g} contradicts multiplicity {multiplicity}"
    return multiplicity


def _advice(what: str) -> str:
    return f"state {what}=N or pass --{what}"
