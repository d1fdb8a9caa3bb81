"""Charge and multiplicity: who sets them, and which are possible."""

from __future__ import annotations

import logging
from numbers import Real

from integrals.library.text import quoted
from scf.errors import InputError
from scf.inputs.sources import Source

logger = logging.getLogger(__name__)


def choose_state(
    source: Source, neutral_electrons: int, charge: int | None, multiplicity: int | None
) -> tuple[int, int]:
    """The charge and the multiplicity: as given, else as the source states, else the lowest."""
    stated_charge = _whole(source.geometry.charge, "charge")
    stated_multiplicity = _whole(source.geometry.multiplicity, "multiplicity")
    charge, multiplicity = _whole(charge, "charge"), _whole(multiplicity, "multiplicity")
    if charge is None:
        charge = _taken(source, "charge", stated_charge) or 0
    n_electrons = neutral_electrons - charge
    if n_electrons <= 0:
        raise InputError(
            f"charge {charge} leaves no electrons of the {neutral_electrons} there are"
        )
    if multiplicity is None and stated_multiplicity is not None:
        # A stated multiplicity belongs to the stated charge, and cannot outlive an odd change.
        if stated_charge is None or (charge - stated_charge) % 2 == 0:
            multiplicity = _taken(source, "multiplicity", stated_multiplicity)
        else:
            logger.info(
                "multiplicity %d belongs to charge %d; the lowest for charge %d is used",
                *(stated_multiplicity, stated_charge, charge),
            )
    if multiplicity is None:
        multiplicity = n_electrons % 2 + 1
    _check_multiplicity(n_electrons, charge, multiplicity)
    return charge, multiplicity


def _check_multiplicity(n_electrons: int, charge: int, multiplicity: int) -> None:
    lowest, highest = n_electrons % 2 + 1, n_electrons + 1
    if multiplicity not in range(lowest, highest + 1, 2):
        raise InputError(
            f"multiplicity {multiplicity} is impossible with {n_electrons} electron(s) at charge "
            f"{charge}: it must be {'odd' if lowest == 1 else 'even'}, from {lowest} to {highest}"
        )


def _taken(source: Source, what: str, value: int | None) -> int | None:
    if value is not None and source.stated_in:
        logger.info("%s %d taken from %s", what, value, source.stated_in)
    return value


def _whole(value: object, what: str) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0:
        raise InputError(f"the {what} must be a whole number, not {quoted(str(value))}")
    if not -1e6 < value < 1e6:
        raise InputError(f"the {what} is far out of range")
    return round(float(value))
