"""Sets from PySCF's molecular library, with their known faults mended from basis-set-exchange.

Names are turned into the library's own files here. `pyscf.gto.basis.load` is not used, because it
takes a name for a path or for the text of a basis set if it can, and evaluates what it finds.

`benchmarks/accuracy/basis_sweep.py` finds the faults. Where the two sources merely hold different
editions of a set, PySCF's is kept.
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from integrals.library.basis_set_exchange import exchange_basis, exchange_ecp
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.formats import parse_basis
from integrals.library.records import Ecp, ElementBasis, shells_from_pyscf, sorted_by_l
from integrals.library.spelling import name_key
from integrals.shells import Shell

_POLARISED_POPLE = re.compile(r"6(311?)(\+{0,2})g\((?P<heavy>[23]?df?)(?:,(?P<light>[23]?pd?))?\)")
# Families whose ECPs are not in the file of the functions: a pattern of names, and the ECP's name.
_SEPARATE_ECPS = {
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfdpp",
    r"qavgvszps": "ecpqvszp",
    r"(?:aug)?ccpwcv.zpp": "ccpvdzpp",
    r"(?:madef2(?:s|tz|qz)|def2mtz)vpp?": "def2svp",
}
_BFD_FILE = "bfd_pp.dat"

# A pattern of names, the elements, the set that has the right functions, and their l.
_WRONG_SHELLS = (
    (r"sto3g", ("Y", "Zr"), "STO-3G", (0, 1, 2)),  # exponents of the wrong shells
    (r"sto6g", ("Mg",), "STO-6G", (0, 1)),  # sodium's exponents
    (r"321g", ("Cu",), "3-21G", (0, 1, 2)),  # an outer exponent of 0.00075 for 0.04054
    (r"631\+\+g.*", ("He",), "6-31++G", (0,)),  # no diffuse function
)
_WITH_DEF2_ECP = re.compile(r"(?:madef2(?:s|tz|qz)|def2mtz)vpp?")
_LANTHANIDES = range(ATOMIC_NUMBERS["Ce"], ATOMIC_NUMBERS["Lu"] + 1)


def pyscf_names() -> list[str]:
    """The library's names, in lower case and without dashes."""
    return list(_library())


def knows_pyscf_basis(name: str) -> bool:
    """Whether the library has a set of this name."""
    return bool(_files(name_key(name), "C"))


def pyscf_basis(name: str, element: str) -> ElementBasis | None:
    """An element's functions and ECP, or None if the library lacks them."""
    key = name_key(name)
    files = _files(key, element)
    parts = [_read_shells(file, element) for file in files]
    if not parts or not all(parts):
        return None
    shells = sorted_by_l(shells_from_pyscf(entry for part in parts for entry in part))
    for pattern, ecp_name in _SEPARATE_ECPS.items():
        if match := re.fullmatch(pattern, key):
            files += _files(match.expand(ecp_name), element)
    ecp = next(filter(None, (_read_ecp(file, element) for file in files)), None)
    return _repaired(ElementBasis(name, shells, ecp), key, element)


@cache
def _library() -> dict[str, Any]:
    from pyscf.gto.basis import ALIAS

    return {name_key(name): files for name, files in ALIAS.items()}


def _files(key: str, element: str) -> list[str]:
    """The files or modules whose functions add up to a set."""
    library = _library()
    if key in library:
        return [library[key]] if isinstance(library[key], str) else list(library[key])
    if not (match := _POLARISED_POPLE.fullmatch(key)):
        return []
    polarisation = match["light" if element in ("H", "He") else "heavy"] or ""
    return [library[f"6{match[1]}{match[2]}g"]] + [
        f"pople-basis/6-{match[1]}G-polarization-{part}.dat"
        for part in re.findall(r"\d?[pdf]", polarisation)
    ]


def _read_shells(file: str, element: str) -> list[Any]:
    from pyscf.gto.basis import parse_nwchem
    from pyscf.lib.exceptions import BasisNotFoundError

    if not file.endswith(".dat"):
        return getattr(importlib.import_module(f"pyscf.gto.basis.{file}"), element, [])
    try:
        return parse_nwchem.load(_path(file), element, optimize=False)
    except (BasisNotFoundError, FileNotFoundError):
        return []


def _read_ecp(file: str, element: str) -> Ecp:
    from pyscf.gto.basis import parse_nwchem_ecp

    if file == _BFD_FILE:
        return _bfd_ecps().get(element, [])
    return parse_nwchem_ecp.load(_path(file), element) if file.endswith(".dat") else []


@cache
def _bfd_ecps() -> dict[str, Ecp]:
    """Two slips keep PySCF from reading zinc and radon: `nl` for `ul`, and END within a line."""
    text = Path(_path(_BFD_FILE)).read_text(encoding="utf-8")
    return parse_basis(text.replace("Zn nl", "Zn ul").replace("END", "\nEND"), _BFD_FILE).ecps


def _path(file: str) -> str:
    from pyscf.gto import basis

    return str(Path(basis.__file__).parent / file)


def _repaired(basis: ElementBasis, key: str, element: str) -> ElementBasis:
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
