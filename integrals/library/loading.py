"""From a choice of sets and a list of elements to their shells and ECPs."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import partial

from integrals.library.choice import BasisSpec, Choice, Source, is_file
from integrals.library.core import holds_core
from integrals.library.elements import standard_symbol
from integrals.library.files import BasisFile, looks_like_path
from integrals.library.named import check_name, is_known_name, named_basis
from integrals.library.records import BasisSetError, Ecp, ElementBasis
from integrals.machinery.text import quoted
from integrals.shells import Shell

logger = logging.getLogger(__name__)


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
