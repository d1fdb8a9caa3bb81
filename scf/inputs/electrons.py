"""Charge and multiplicity: who sets them, and which are possible."""

from __future__ import annotations

import logging
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from integrals.machinery.text import parse_number, quoted
from scf.errors import InputError
from scf.inputs.cell import Crystal
from scf.inputs.isotopes import by_atom
from scf.inputs.sources import Source
from scf.inputs.statements import check_clear, opposed
from scf.inputs.vacuum import with_vacuum

logger = logging.getLogger(__name__)

_MOMENT_MISFIT = 0.9  # nearly a whole electron: the moments then describe another state


def choose_state(
    source: Source,
    neutral_electrons: int,
    charge: int | None,
    multiplicity: int | None,
    is_fragment: bool,
) -> tuple[int, int]:
    """The charge and the multiplicity: as given, else as the source states, else the lowest.

    `is_fragment` says that atoms which the source counts as real have been made ghosts.
    """
    check_clear(source.geometry, charge=charge, multiplicity=multiplicity)
    stated_charge = _whole(source.geometry.charge, "charge")
    charge, multiplicity = _whole(charge, "charge"), _whole(multiplicity, "multiplicity")
    if charge is None:
        charge = stated_charge or 0
        _note_origin(source, "charge", stated_charge)
        if charge and is_fragment:
            logger.warning("the charge %d of the whole is put on the atoms that are real", charge)
    if charge and source.geometry.cell:
        raise InputError(f"a charged cell (charge {charge}) has no finite energy; add counter-ions")
    n_electrons = neutral_electrons - charge
    if n_electrons < 0:
        raise InputError(
            f"charge {charge} is too high: no electrons are left at charge {neutral_electrons}"
        )
    if multiplicity is None:
        altered = is_fragment or charge != (stated_charge or 0)
        multiplicity = _default_multiplicity(source, n_electrons, altered)
    _check_multiplicity(n_electrons, charge, multiplicity)
    return charge, multiplicity


def has_free_spin(mol: Any) -> bool:
    """Whether nothing has stated a molecule's multiplicity, so that a run is to find it."""
    return bool(vars(mol).get("_free_spin"))


def with_spin(mol: Any, spin: int, is_free: bool | None = None) -> Any:
    """A copy of a molecule with so many unpaired electrons."""
    copy = mol.copy(deep=False)
    copy.spin, copy._free_spin = spin, has_free_spin(mol) if is_free is None else is_free
    return copy


def with_magmoms(source: Source, magmoms: Any) -> Source:
    """With these moments in the place of the source's. Their sum is a molecule's unpaired spin."""
    if magmoms is None:
        return source
    geometry, moments = source.geometry, np.zeros(len(source.labels))
    if not isinstance(magmoms, str | Mapping) and np.shape(magmoms) == moments.shape:
        magmoms = dict(enumerate(magmoms))
    for atoms, value in by_atom(magmoms, geometry.symbols, "--magmoms", "1=5,2=-5 or Fe=3"):
        if (moment := parse_number(str(value).strip())) is None:
            raise InputError(f"a magnetic moment must be a number, not {quoted(str(value))}")
        moments[list(atoms)] = moment
    unclear = tuple(item for item in geometry.unclear if item[0] != "multiplicity")
    geometry = replace(geometry, moments=tuple(moments), unclear=unclear)
    if not geometry.cell:
        summed, unpaired = (*geometry.summed, "multiplicity"), round(abs(moments.sum()))
        geometry = replace(geometry, multiplicity=unpaired + 1, summed=summed)
    return replace(source, geometry=geometry)


def choose_moments(source: Source, ghosts: Iterable[int], multiplicity: int) -> tuple[float, ...]:
    """The source's opposite moments if they suit the multiplicity, with the majority up."""
    if source.geometry.cell or not source.geometry.moments:
        return ()
    moments = np.array(source.geometry.moments)
    moments[list(ghosts)] = 0
    if moments.sum() < -1e-6:
        moments = -moments
    excess = moments.sum() - (multiplicity - 1)
    if abs(excess) > _MOMENT_MISFIT:
        logger.info("the atoms' moments do not fit multiplicity %d and are not used", multiplicity)
        return ()
    if abs(excess) > 1e-9 and moments.any():  # PySCF insists on the sum
        moments -= excess * abs(moments) / abs(moments).sum()
    return opposed(moments)


def choose_crystal(
    source: Source, ghosts: Container[int], multiplicity: int, is_option: bool
) -> Crystal | None:
    """The cell with its vacuum, and what is said of its spin. None for a molecule."""
    geometry = source.geometry
    if geometry.cell is None:
        return None
    moments = tuple(0.0 if i in ghosts else moment for i, moment in enumerate(geometry.moments))
    is_stated = geometry.multiplicity == multiplicity and "multiplicity" not in geometry.summed
    cell = with_vacuum(geometry.cell, geometry.coordinates)
    return Crystal(cell, moments if any(moments) else (), is_option or is_stated)


def _default_multiplicity(source: Source, n_electrons: int, altered: bool) -> int:
    """The stated one, unless a change in the number of electrons has made it impossible."""
    stated, lowest = _whole(source.geometry.multiplicity, "multiplicity"), n_electrons % 2 + 1
    if stated is None:
        return lowest
    is_summed = "multiplicity" in source.geometry.summed
    if not altered and is_summed and (stated - lowest) % 2:
        raise InputError(f"moments that add up to {stated - 1} do not fit {n_electrons} electrons")
    if altered and ((stated - lowest) % 2 or not n_electrons):
        logger.info("multiplicity %d no longer fits the electrons; %d is used", stated, lowest)
        return lowest
    _note_origin(source, "multiplicity", stated)
    return stated


def _check_multiplicity(n_electrons: int, charge: int, multiplicity: int) -> None:
    lowest, highest = n_electrons % 2 + 1, n_electrons + 1
    if multiplicity not in range(lowest, highest + 1, 2):
        raise InputError(
            f"multiplicity {multiplicity} is impossible with {n_electrons} electron(s) at charge "
            f"{charge}: it must be {'odd' if lowest == 1 else 'even'}, from {lowest} to {highest}"
        )


def _note_origin(source: Source, what: str, value: int | None) -> None:
    if value is not None and source.stated_in:
        summed = what in source.geometry.summed
        origin = "the sum over the atoms" if summed else source.stated_in
        logger.info("%s %d taken from %s", what, value, origin)


def _whole(value: float | None, what: str) -> int | None:
    if value is None:
        return None
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or value % 1 != 0
    ):
        raise InputError(f"the {what} must be a whole number, not {quoted(str(value))}")
    number = round(value)
    if abs(number) > 10**6:
        raise InputError(f"the {what} is far out of range")
    return number
