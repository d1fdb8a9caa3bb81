"""Sets from the data that the basis-set-exchange package ships. Nothing is downloaded."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

import numpy as np

from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.records import Ecp, ElementBasis, ecp_from_terms, sorted_by_l
from integrals.library.spelling import name_key
from integrals.shells import Shell


@cache
def exchange_names() -> dict[str, str]:
    """The names of all sets, by their `name_key`."""
    import basis_set_exchange

    return {name_key(name): name for name in basis_set_exchange.get_all_basis_names()}


def exchange_basis(name: str, element: str) -> ElementBasis | None:
    """An element's functions and ECP, or None if the package lacks them."""
    data = _element_data(name, element)
    blocks = data.get("electron_shells")
    if not blocks:
        return None
    shells = sorted_by_l(shell for block in blocks for shell in _shells(block))
    cartesian = any(block["function_type"] == "gto_cartesian" for block in blocks)
    return ElementBasis(name, shells, _ecp(data), cartesian=cartesian)


def exchange_ecp(name: str, element: str) -> Ecp | None:
    """An element's ECP, also from a set that has no functions."""
    return _ecp(_element_data(name, element))


def _element_data(name: str, element: str) -> dict[str, Any]:
    from basis_set_exchange.sort import sort_basis

    number, elements = str(ATOMIC_NUMBERS[element]), _elements_of(name_key(name))
    if number not in elements:
        return {}
    # PySCF sorts them in the same way.
    return sort_basis({"elements": {number: elements[number]}})["elements"][number]


@lru_cache(maxsize=4)
def _elements_of(key: str) -> dict[str, Any]:
    """The package reads a whole set even for one element, so the set is kept for the next."""
    import basis_set_exchange

    name = exchange_names().get(key)
    return basis_set_exchange.get_basis(name)["elements"] if name else {}


def _shells(block: dict[str, Any]) -> list[Shell]:
    exponents = np.array(block["exponents"], dtype=float)
    functions = np.array(block["coefficients"], dtype=float)
    ls = block["angular_momentum"]
    if len(ls) == 1:
        return [Shell(ls[0], exponents, functions[functions.any(axis=1)].T)]
    return [Shell(l, exponents, row) for l, row in zip(ls, functions, strict=True) if row.any()]


def _ecp(data: dict[str, Any]) -> Ecp | None:
    channels = {part["angular_momentum"][0]: part for part in data.get("ecp_potentials", [])}
    local = max(channels, default=None)
    terms = [
        (-1 if l == local else l, power, float(exponent), float(coefficient))
        for l, part in channels.items()
        for power, exponent, coefficient in zip(
            part["r_exponents"], part["gaussian_exponents"], part["coefficients"][0], strict=True
        )
    ]
    return ecp_from_terms(data["ecp_electrons"], terms) if terms else None
