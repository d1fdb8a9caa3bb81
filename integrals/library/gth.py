"""GTH pseudopotentials and their basis sets, from the CP2K data files that PySCF ships."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from integrals.library.choice import BasisSpec, Choice, Source, is_file
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.library.files import file_content, looks_like_path, split_entry_name
from integrals.library.formats import cp2k
from integrals.library.formats.cursor import Cursor, Entry
from integrals.library.records import BasisSetError, ElementBasis, GthPotential, sorted_by_l
from integrals.library.spelling import name_key, nearest_names
from integrals.machinery.text import printable, quoted

_BASIS_FILES = (
    "BASIS_MOLOPT",
    "GTH_BASIS_SETS",
    "HFX_BASIS",
    "BASIS_MOLOPT_UCL",
    "BASIS_MOLOPT_UZH",
    "gth-szv.dat",  # these three have elements that GTH_BASIS_SETS lacks
    "gth-dzv.dat",
    "gth-dzvp.dat",
)
_POTENTIAL_FILES = ("GTH_POTENTIALS", "HF_POTENTIALS", "POTENTIAL_UZH")
# Two entries have a column of zeros too many.
_WIDE_OXYGEN = re.compile(rb"O aug-TZV2?P-GTH.*\n.*\n +2 +0 +1 +5 +3 +3 *\n(?:.*\n){5}")
_FAMILIES = "PBE PADE LDA BLYP BP OLYP PBESOL HCTH120 HCTH407 HF PBE0 SCAN GGA MGGA HYB"
_POTENTIAL_NAMES = [f"GTH-{family}" for family in _FAMILIES.split()]


def is_gth_name(name: str) -> bool:
    """Whether a name belongs among the sets of this module, if it belongs anywhere."""
    return bool(re.search("gth|molopt", name_key(name)))


def gth_basis_names() -> list[str]:
    """The names of all sets, without the suffix for the valence."""
    entries = (entry for file in _BASIS_FILES for entry in _basis_entries(file))
    return sorted({re.sub(r"-q\d+$", "", name) for entry in entries for name in entry.names})


def knows_gth_basis(name: str) -> bool:
    """Whether any element has a set of this name."""
    return any(_entries_named(name))


def gth_basis(name: str, element: str) -> ElementBasis | None:
    """An element's functions. Of several valences, a name without -qN means the first listed."""
    for entry in _entries_named(name):
        if entry.element == element:
            basis = entry.basis(name)
            if basis.gth and basis.valence is None:  # such sets go with the usual valence
                basis = replace(basis, valence=sum(load_gth_potential("GTH-PBE", element)[0]))
            return replace(basis, shells=sorted_by_l(basis.shells))
    return None


def load_gth_potential(source: Source, element: str, valence: int | None = None) -> GthPotential:
    """An element's pseudopotential from a family such as `gth-pbe`, or from a CP2K file.

    Where the source offers several, `valence` picks the one that leaves so many electrons; failing
    that, the one listed under the family's bare name is taken.
    """
    family, suffix = _split_valence(name_key(str(source)))
    if _is_family(source):
        name, wanted = str(source), family + suffix
        files = _family_files(family, suffix)
    else:
        path, entry_name = split_entry_name(source)
        name, wanted = printable(path), name_key(entry_name or "")
        files = iter([Cursor.over(file_content(path), name)])
    others: list[tuple[bool, GthPotential]] = []
    for lines in files:
        offer = _potentials_named(wanted, element, lines)
        if fitting := [one for one in offer if valence in (None, sum(one[1][0]))]:
            return _only_potential(fitting, name, element)
        others = others or offer
    return _only_potential(others, name, element)


def check_potential_names(spec: BasisSpec) -> None:
    """Refuse unknown names before the elements are known."""
    for source in Choice(spec, "pseudopotential").sources:
        _is_family(source)


def _is_family(source: Source) -> bool:
    """Whether it names a family rather than a file. What is neither is refused."""
    family = _split_valence(name_key(str(source)))[0]
    if isinstance(source, str) and family in map(name_key, _POTENTIAL_NAMES):
        return True
    if is_file(source) or looks_like_path(source):
        return False
    raise BasisSetError(
        f"unknown pseudopotential {quoted(str(source))}"
        + nearest_names(str(source), _POTENTIAL_NAMES)
    )


def _family_files(family: str, suffix: str) -> Iterator[Cursor]:
    """The files in PySCF's order of preference: they differ on sodium."""
    from pyscf.gto.basis import PP_ALIAS

    family_file = [PP_ALIAS[family]] if family in PP_ALIAS and not suffix else []
    return (_shipped_lines(f"pseudo/{file}") for file in [*family_file, *_POTENTIAL_FILES])


def _potentials_named(wanted: str, element: str, lines: Cursor) -> list[tuple[bool, GthPotential]]:
    """Those of the wanted name, each with whether it bears that very name and not name-qN."""
    found = []
    for names, cursor in cp2k.potential_entries(lines, element):
        keys = [name_key(name) for name in names]
        if cursor.peek() == "NA":  # a placeholder in CP2K's library
            continue
        if not wanted or wanted in keys or wanted in (_split_valence(key)[0] for key in keys):
            found.append((wanted in keys, cp2k.read_potential(cursor)))
    return found


def _only_potential(
    found: list[tuple[bool, GthPotential]], name: str, element: str
) -> GthPotential:
    potentials = [one for exact, one in found if exact] or [one for _, one in found]
    if not potentials:
        raise BasisSetError(f"{name} has no pseudopotential for {element}")
    if any(other != potentials[0] for other in potentials):
        raise BasisSetError(
            f"{name} has {len(potentials)} pseudopotentials for {element}; "
            "pick one as NAME-qN or FILE:NAME"
        )
    electrons, radius = potentials[0][:2]
    if not 0 < sum(electrons) <= ATOMIC_NUMBERS[element] or radius <= 0:
        raise BasisSetError(f"{name} has an impossible valence or local radius for {element}")
    return potentials[0]


def _split_valence(key: str) -> tuple[str, str]:
    match = re.search(r"q\d+$", key)
    return (key[: match.start()], match[0]) if match else (key, "")


def _entries_named(name: str) -> Iterator[Entry]:
    """PySCF puts GTH first and CP2K last; with MOLOPT it may be left out."""
    wanted = name_key(name).replace("gth", "", 1)
    for file in _BASIS_FILES:
        exact, any_valence = _basis_index(file)
        yield from exact.get(wanted, [])
        yield from any_valence.get(wanted, [])


@cache
def _basis_index(file: str) -> tuple[dict[str, list[Entry]], dict[str, list[Entry]]]:
    exact: dict[str, list[Entry]] = {}
    any_valence: dict[str, list[Entry]] = {}
    for entry in _basis_entries(file):
        for name in entry.names:
            key = name_key(name).replace("gth", "", 1)
            exact.setdefault(key, []).append(entry)
            any_valence.setdefault(_split_valence(key)[0], []).append(entry)
    return exact, any_valence


@cache
def _basis_entries(file: str) -> list[Entry]:
    return cp2k.read(_shipped_lines(f"basis/{file}").at(0)).entries


@cache
def _shipped_lines(file: str) -> Cursor:
    import pyscf

    path = Path(pyscf.__file__).parent / "pbc" / "gto" / file
    content = path.read_bytes()
    if path.name == "GTH_BASIS_SETS":
        content = _WIDE_OXYGEN.sub(_without_last_column, content)
    return Cursor.over(content, f"PySCF's {path.name}")


def _without_last_column(match: re.Match[bytes]) -> bytes:
    return re.sub(rb"(?m)^((?: +\S+){7}) +0\.0+ *$", rb"\1", match[0])
