"""From a choice of sets and a list of elements to their shells and ECPs.

A name is looked up in PySCF's library, and in basis-set-exchange if that lacks it.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache, partial

from integrals.library.basis_set_exchange import exchange_basis, exchange_names
from integrals.library.choice import BasisSpec, Choice, Source, is_file
from integrals.library.core import holds_core
from integrals.library.elements import standard_symbol
from integrals.library.files import BasisFile, looks_like_path
from integrals.library.gth import gth_basis, gth_basis_names, is_gth_name, knows_gth_basis
from integrals.library.pyscf_sets import knows_pyscf_basis, pyscf_basis, pyscf_names
from integrals.library.records import BasisSetError, Ecp, ElementBasis
from integrals.library.spelling import name_key, nearest_names
from integrals.machinery.text import quoted
from integrals.shells import Shell

logger = logging.getLogger(__name__)

# The 3-21G, 4-31G and 6-31G families were made with six d functions, 6-311G with five.
_CARTESIAN_BY_CUSTOM = re.compile(r"(321|431|621|631)\+*g")
# Names in common use, and what our sources call those sets.
_OTHER_NAMES = {"vdzp": "grimmevdzp", "madef2sv(p)": "madef2svpp"}


def load_basis(spec: BasisSpec, symbols: Iterable[str]) -> dict[str, list[Shell]]:
    """The shells for each of `symbols`: in PySCF's order for a name, and in a file's own."""
    return {
        symbol: list(basis.shells) for symbol, basis in load_element_bases(spec, symbols).items()
    }


def load_ecp(spec: BasisSpec, symbols: Iterable[str]) -> dict[str, Ecp]:
    """The ECPs, in PySCF's form, for those of `symbols` whose functions were made for one.

    Raises:
        BasisSetError: also for a valence-only set that has no ECP, such as a GTH set, since an
            element that is left out of the result counts as all-electron.
    """
    bases = load_element_bases(spec, symbols)
    for symbol, basis in bases.items():
        if not basis.ecp and (basis.gth or not holds_core(basis.shells, _element(symbol))):
            raise BasisSetError(f"{basis.name} is a valence-only set for {symbol} but has no ECP")
    return {symbol: deepcopy(basis.ecp) for symbol, basis in bases.items() if basis.ecp}


def load_element_bases(spec: BasisSpec, symbols: Iterable[str]) -> dict[str, ElementBasis]:
    """For each of `symbols`, its shells together with the core potential they were made for."""
    choice = Choice(spec)
    opened: dict[Source, Callable[[str], ElementBasis]] = {}
    bases = {}
    for symbol in dict.fromkeys(symbols):
        element = _element(symbol)
        source = choice.source_for(element)
        if source is None:
            raise BasisSetError(f"no basis set is chosen for {element}, and no default")
        if source not in opened:
            opened[source] = _open(source)
        bases[symbol] = opened[source](element)
    return bases


def check_names(spec: BasisSpec) -> None:
    """Refuse unknown names before the elements are known. Files are left until they are read."""
    for source in Choice(spec).sources:
        if isinstance(source, str) and not looks_like_path(source):
            check_name(source)


def _open(source: Source) -> Callable[[str], ElementBasis]:
    if not isinstance(source, str):
        return BasisFile(source).element_basis
    if os.sep in source and is_file(source):
        return BasisFile(source).element_basis
    # Some names look like paths, and a name wins over a file that happens to bear it.
    if looks_like_path(source) and not is_known_name(source):
        return BasisFile(source).element_basis
    if is_file(source):
        logger.warning("%s is taken from the library; write ./%s for the file", source, source)
    return partial(named_basis, source)


def _element(symbol: str) -> str:
    element = standard_symbol(str(symbol))
    if element is None:
        raise BasisSetError(f"unknown element {quoted(str(symbol))}")
    return element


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
    for library in (pyscf_basis, exchange_basis):
        for spelling in _spellings(name):
            if basis := library(spelling, element):
                return replace(basis, name=name)
    return None


def _spellings(name: str) -> list[str]:
    """The key of a name, and for 6-31G(d) also that of 6-31G*, which covers more elements."""
    key = _OTHER_NAMES.get(name_key(name), name_key(name))
    starred = re.sub(r"g\(d(,p)?\)$", lambda match: "g**" if match[1] else "g*", key)
    return list(dict.fromkeys([key, starred]))
