"""Sets by name: from PySCF's library, and from basis-set-exchange what that lacks."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

from integrals.library.basis_set_exchange import exchange_basis, exchange_names
from integrals.library.gth import gth_basis, gth_basis_names, is_gth_name, knows_gth_basis
from integrals.library.pyscf_sets import knows_pyscf_basis, pyscf_basis, pyscf_names
from integrals.library.records import BasisSetError, ElementBasis
from integrals.library.repairs import repaired
from integrals.library.spelling import name_key, nearest_names
from integrals.machinery.text import quoted

# The 3-21G, 4-31G and 6-31G families were made with six d functions, 6-311G with five.
_CARTESIAN_BY_CUSTOM = re.compile(r"(321|431|621|631)\+*g")
# Names in common use, and what our sources call those sets.
_OTHER_NAMES = {"vdzp": "grimmevdzp", "madef2sv(p)": "madef2svpp"}


def is_known_name(name: str) -> bool:
    """Whether any library has a set of this name."""
    if is_gth_name(name):
        return knows_gth_basis(name)
    spellings = _spellings(name)
    return any(map(knows_pyscf_basis, spellings)) or any(s in exchange_names() for s in spellings)


def check_name(name: str) -> None:
    """Refuse a name that no library has, and give the nearest ones."""
    if not is_known_name(name):
        names = [*exchange_names().values(), *gth_basis_names(), *pyscf_names(), *_OTHER_NAMES]
        raise BasisSetError(f"unknown basis set {quoted(name)}{nearest_names(name, names)}")


@lru_cache(maxsize=512)
def named_basis(name: str, element: str) -> ElementBasis:
    """An element's part of a named set."""
    check_name(name)
    try:
        basis = _look_up(name, element)
    except BasisSetError:
        raise
    except ValueError as error:
        raise BasisSetError(f"basis set {name} cannot be used for {element}: {error}") from None
    if basis is None:
        raise BasisSetError(f"basis set {name} has no functions for {element}")
    return replace(basis, cartesian=True) if _CARTESIAN_BY_CUSTOM.match(name_key(name)) else basis


def _look_up(name: str, element: str) -> ElementBasis | None:
    if is_gth_name(name):
        return gth_basis(name, element)
    for library in (_repaired_pyscf_basis, exchange_basis):
        for spelling in _spellings(name):
            if basis := library(spelling, element):
                return replace(basis, name=name)
    return None


def _repaired_pyscf_basis(key: str, element: str) -> ElementBasis | None:
    basis = pyscf_basis(key, element)
    return repaired(basis, key, element) if basis else None


def _spellings(name: str) -> list[str]:
    """The key of a name, and for 6-31G(d) also that of 6-31G*, which covers more elements."""
    key = _OTHER_NAMES.get(name_key(name), name_key(name))
    starred = re.sub(r"g\(d(,p)?\)$", lambda match: "g**" if match[1] else "g*", key)
    return list(dict.fromkeys([key, starred]))
