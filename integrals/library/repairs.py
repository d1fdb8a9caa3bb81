"""Known faults in PySCF's sets, mended from the data of basis-set-exchange.

`benchmarks/accuracy/basis_sweep.py` finds such faults. Where the two sources merely hold different
editions of a set, PySCF's is kept.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from integrals.library.basis_set_exchange import exchange_basis, exchange_ecp
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.records import ElementBasis, sorted_by_l
from integrals.shells import Shell

# A pattern of names, the elements, the set that has the right functions, and their l.
_WRONG_SHELLS = (
    (r"sto3g", ("Y", "Zr"), "STO-3G", (0, 1, 2)),  # exponents of the wrong shells
    (r"sto6g", ("Mg",), "STO-6G", (0, 1)),  # sodium's exponents
    (r"321g", ("Cu",), "3-21G", (0, 1, 2)),  # an outer exponent of 0.00075 for 0.04054
    (r"631\+\+g.*", ("He",), "6-31++G", (0,)),  # no diffuse function
)
_WITH_DEF2_ECP = re.compile(r"(?:madef2(?:s|tz|qz)|def2mtz)vpp?")
_LANTHANIDES = range(ATOMIC_NUMBERS["Ce"], ATOMIC_NUMBERS["Lu"] + 1)


def repaired(basis: ElementBasis, key: str, element: str) -> ElementBasis:
    """What PySCF has under the name `key`, as the set's authors made it."""
    shells, ecp = _without_repeats(basis.shells), basis.ecp
    for pattern, elements, donor, ls in _WRONG_SHELLS:
        if element in elements and re.fullmatch(pattern, key):
            shells = [s for s in shells if s.l not in ls] + _shells_of(donor, element, ls)
    if key == "madef2svp":  # its file is that of ma-def2-SV(P), which lacks the highest l
        top = max(shell.l for shell in shells)
        shells += _shells_of("def2-SVP", element, [top + 1])
    if not ecp and _WITH_DEF2_ECP.fullmatch(key) and ATOMIC_NUMBERS[element] in _LANTHANIDES:
        ecp = exchange_ecp("def2-ECP", element)
    return replace(basis, shells=sorted_by_l(shells), ecp=ecp)


def _shells_of(name: str, element: str, ls: Iterable[int]) -> list[Shell]:
    donor = exchange_basis(name, element)
    return [shell for shell in donor.shells if shell.l in ls] if donor else []


def _without_repeats(shells: Iterable[Shell]) -> list[Shell]:
    unique = {(s.l, s.exponents.tobytes(), s.coefficients.tobytes()): s for s in shells}
    return list(unique.values())
