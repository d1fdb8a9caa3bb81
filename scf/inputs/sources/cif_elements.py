"""The elements of a CIF's sites, and what its formula says about them."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from integrals.library.elements import standard_symbol
from integrals.machinery.text import quoted
from scf.errors import InputError
from scf.inputs.isotopes import HEAVY_HYDROGEN

logger = logging.getLogger(__name__)

_COUNTED = r"([A-Z][a-z]?)([0-9.]*)"
_ROUNDING = 0.02  # of an element's count, beyond half an atom


def parse_formula(text: str) -> dict[str, float]:
    """The count of each element. Those of a formula with brackets or the like are left at 0."""
    if text.isupper() and " " in text:
        text = re.sub(r"\b[A-Z]{2}(?![A-Z])", lambda two: standard_symbol(two[0]) or two[0], text)
    is_plain = re.fullmatch(rf"(?:{_COUNTED}\s*)*", text)
    formula: dict[str, float] = {}
    for element, count in re.findall(_COUNTED, text):
        if not standard_symbol(element) and element not in HEAVY_HYDROGEN:
            return {}
        formula[element] = formula.get(element, 0) + float(count or 1) * bool(is_plain)
    return formula


def element_of_site(label: str, kind: str, formula: Mapping[str, float]) -> str:
    """By the site's type symbol, else by its label. The formula tells whether CA1 is C or Ca."""
    letters = re.split("[^A-Za-z]", kind or label)[0]
    one, two = letters[:1].upper(), letters[:2].capitalize()
    lacks_tungsten = "O" in formula and "W" not in formula
    if re.fullmatch("wa(t|ter)?", letters, re.I) or (one == "W" and lacks_tungsten and not kind):
        return "O"
    readings = [s for s in (two, one) if standard_symbol(s) or s in HEAVY_HYDROGEN]
    if not kind and (named := [symbol for symbol in readings if symbol in formula]):
        return named[0]
    # Not a word such as Carbon, the centre Cg of a ring, or the site T of a zeolite.
    is_other = letters[2:3].islower() or letters == "Cg" or (readings[:1] == ["T"] and not kind)
    if readings and not is_other and (readings[0] == two or one in "HCNO" or len(letters) == 2):
        return readings[0]
    raise InputError(f"unknown element {quoted(kind or label)}; give the site a type symbol")


def check_formula(
    formula: Mapping[str, float], symbols: Sequence[str], units: float, is_explicit: bool, name: str
) -> None:
    """Refuse a cell that is no multiple of the formula, or holds fewer than `units` of it.

    If the file `is_explicit` about every atom and its element, other ratios are taken for an edit.
    """
    stated: dict[str, float] = {}
    for element, count in formula.items():
        symbol = "H" if element in HEAVY_HYDROGEN else element
        stated[symbol] = stated.get(symbol, 0) + count
    found, advice = Counter(symbols), "correct the sites, or remove _chemical_formula_sum"
    if missing := sorted(stated.keys() - found.keys()):
        raise InputError(f"the formula has {', '.join(missing)}, but no site does; {advice}")
    if not (size := sum(stated.values())):
        return
    cell, multiple = " ".join(f"{s}{n}" for s, n in found.items()), len(symbols) / size
    if multiple < units * (1 - _ROUNDING):
        raise InputError(
            f"the cell holds {cell}, not Z = {units:g} formula units; the space group is missing"
        )
    if any(abs(n - multiple * stated.get(s, 0)) >= 0.5 + _ROUNDING * n for s, n in found.items()):
        cause = f"the cell holds {cell}, which is no multiple of the formula"
        if not is_explicit:
            raise InputError(f"{cause}; {advice}")
        logger.warning("%s: %s", name, cause)
