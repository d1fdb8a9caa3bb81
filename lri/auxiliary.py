"""Auxiliary sets: generated, published, or from the basis library or a file.

A generated set is even-tempered, and is made from an atom's orbital functions alone.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from typing import TypeAlias

import numpy as np

from integrals import Basis, Shell
from integrals.basis import BasisLike, as_basis
from integrals.library import BasisSetError, load_basis
from integrals.library.choice import Choice, Source, is_file
from integrals.library.elements import element_of
from integrals.library.loading import check_names, is_known_name
from integrals.library.spelling import name_key
from integrals.machinery.text import quoted
from integrals.shells import MAX_L, AtomBasis

AuxiliaryLike: TypeAlias = str | PathLike[str] | Mapping[str, str] | BasisLike

NAMES = ("lri-molopt", "lri-molopt-gth", "lri-molopt-sr-gth")

# The first and the last exponent, and the number of shells for each l.
_SETS = {
    "H": (22.956000679816, 0.043416487268, (10, 9, 8, 6)),
    "O": (24.031909411024, 0.0935218366, (15, 13, 12, 11, 9)),
    "Cu": (11.608102301462, 0.12336846427, (15, 13, 12, 11, 10, 9, 8)),
}


@dataclass(frozen=True)
class Recipe:
    """The rules for one level of accuracy."""

    ratio: float  # between neighbouring exponents
    diffuse: float  # the series starts here, or lower if the orbitals are diffuse
    extra_l: int  # above the orbitals' highest l, which counts as at least 2
    reach: float  # stretches the range of each l > 0 towards tight exponents
    valence_l: int = 0  # the least l for an atom with p electrons
    tail: float = 1.5  # the smallest exponent is at most so many times that of the orbitals


RECIPES = {
    "coarse": Recipe(ratio=2.2, diffuse=0.12, extra_l=1, reach=0.5),
    "normal": Recipe(ratio=1.85, diffuse=0.11, extra_l=2, reach=1.0, valence_l=5),
    "fine": Recipe(ratio=1.65, diffuse=0.09, extra_l=3, reach=2.0, valence_l=6, tail=1.0),
}

EXCHANGE_RECIPE = Recipe(ratio=2.0, diffuse=0.15, extra_l=1, reach=0.15)
"""For local exchange, whose cost grows with the square of the set."""

PROBE_RECIPE = Recipe(ratio=2.6, diffuse=0.11, extra_l=3, reach=2.0, valence_l=6)
"""Sparse but wide. Joined to another set, it sees what that set cannot represent."""

# The tails of other atoms' functions make a pair density lopsided. On a carbon atom, l = 1, 2, ...
# must follow that up to these exponents, also where no product of the atom's own functions does.
_VALENCE_LIMITS = (40.0, 25.0, 4.0, 2.5, 2.0, 2.0, 2.0, 2.0)
_CARBON_CORE = 2000.0


@lru_cache(maxsize=256)
def generate(orbital: AtomBasis, recipe: Recipe) -> AtomBasis:
    """One geometric series of exponents, of which each l takes a stretch."""
    if not orbital.size:
        return orbital
    # Products fall with twice the smallest exponent. Far slower tails would leave the grid.
    smallest = min(recipe.tail * orbital.packed.exponents[0], recipe.diffuse)
    shells = []
    for l in range(_highest_l(orbital, recipe) + 1):
        last = math.ceil(
            math.log(_largest_exponent(orbital, l, recipe) / smallest, recipe.ratio) - 0.25
        )
        first = min(l // 2, 2)  # r^l pushes a function outwards, as a smaller exponent would
        shells += [
            Shell(l, smallest * recipe.ratio**i) for i in range(max(last, first), first - 1, -1)
        ]
    return AtomBasis.from_shells(shells)


def _highest_l(orbital: AtomBasis, recipe: Recipe) -> int:
    """Enough for the products of occupied shells, and for the tails of other atoms' functions."""
    packed = orbital.packed
    # Three p shells mean a large atom or a large set. Either has products far from the centre.
    orbital_l = max(orbital.max_l, 3 if np.count_nonzero(packed.l == 1) >= 3 else 2)
    # An l with three exponents is as a rule occupied, while polarisation takes one or two.
    l_of_term = np.repeat(packed.l, np.diff(packed.first_term))
    occupied = max(
        (l for l in packed.l if len(set(packed.primitive[l_of_term == l])) >= 3), default=0
    )
    needed = max(2 * int(occupied), recipe.valence_l if occupied else 0)
    return min(max(orbital_l + recipe.extra_l, needed), MAX_L)


def _largest_exponent(orbital: AtomBasis, l: int, recipe: Recipe) -> float:
    """The s functions span all products. Higher l span the shells whose own products hold them."""
    exponents, top_l = orbital.packed.exponents, orbital.packed.top_l
    if l == 0:
        return max(2 * exponents[-1], _VALENCE_LIMITS[1])
    softness = np.clip((exponents[-1] / _CARBON_CORE) ** 0.25, 0.35, 1.0)
    tightest = exponents[2 * top_l >= l].max(initial=0.0)
    return recipe.reach * max(softness * _VALENCE_LIMITS[l - 1], tightest)


def auxiliary_basis(basis: BasisLike, aux: AuxiliaryLike = "normal") -> Basis:
    """The auxiliary functions for `basis`, on the same atoms.

    `aux` is `coarse`, `normal` or `fine` for a generated set, `lri-molopt` for the published sets,
    any other basis name or a file, a mapping from elements to these, or a ready `Basis` or `Mole`.
    ORCA's names, such as `def2/J` and `cc-pVTZ/C`, work too.
    """
    orbital = as_basis(basis)
    if not isinstance(aux, str | PathLike | Mapping):
        given = as_basis(aux)
        same_count = given.n_atoms == orbital.n_atoms
        if not same_count or not np.allclose(given.centres, orbital.centres, rtol=0, atol=1e-10):
            raise BasisSetError("the auxiliary basis must sit on the atoms of the orbital basis")
        return given
    atoms = list(zip(map(element_of, orbital.symbols), orbital.atoms, strict=True))
    choice = Choice(aux, "auxiliary set")
    kinds = {
        (element, orbital): _functions_for(element, orbital, choice.source_for(element) or "normal")
        for element, orbital in dict.fromkeys(atoms)
    }
    return Basis([kinds[atom] for atom in atoms], orbital.centres, orbital.symbols)


def check_auxiliary_names(aux: AuxiliaryLike) -> None:
    """Refuse unknown names before the atoms are known."""
    if isinstance(aux, str | PathLike | Mapping):
        for source in Choice(aux, "auxiliary set").sources:
            if _built_in_name(source) not in (*RECIPES, *NAMES):
                with _naming_built_in_sets():
                    check_names(_from_orca(source))


def _functions_for(element: str, orbital: AtomBasis, aux: Source) -> AtomBasis:
    name = _built_in_name(aux)
    if name in RECIPES or not orbital.size:
        return generate(orbital, RECIPES.get(name, RECIPES["normal"]))
    if name in NAMES:
        return AtomBasis.from_shells(lri_molopt(element))
    with _naming_built_in_sets():
        return AtomBasis.from_shells(load_basis(_from_orca(aux), [element])[element])


def _built_in_name(aux: Source) -> str:
    return aux.strip().lower().replace("_", "-") if isinstance(aux, str) else ""


def _from_orca(aux: Source) -> Source:
    """The library's name for one of ORCA's. Any other name or a file stays as it is."""
    match = isinstance(aux, str) and re.fullmatch(r"([^/.~]+)/(j|jk|jksmall|c)", name_key(aux))
    if not match or is_file(aux):
        return aux
    family, purpose = match.groups()
    if family.startswith("def2") and purpose != "c":
        family = "def2-universal"
    name = f"{family}-{'ri' if purpose == 'c' else purpose}fit"
    if not is_known_name(name):
        raise BasisSetError(
            f"the library lacks ORCA's {quoted(str(aux))}; it has def2/J, def2/JK, "
            "and such as cc-pVTZ/JK and def2-SVP/C"
        )
    return name


@contextmanager
def _naming_built_in_sets() -> Iterator[None]:
    try:
        yield
    except BasisSetError as error:
        built_in = ", ".join([*RECIPES, NAMES[0]])
        raise BasisSetError(f"auxiliary set: {error} (built in: {built_in})") from None


def lri_molopt(element: str) -> list[Shell]:
    """The LRI-MOLOPT shells of Golze et al., J. Chem. Phys. 146, 034105 (2017), tables S6 to S8.

    They are a geometric series. A higher l leaves out the tightest exponents.
    """
    if element not in _SETS:
        raise BasisSetError(f"LRI-MOLOPT is published for {', '.join(_SETS)}, not for {element}")
    first, last, counts = _SETS[element]
    exponents = np.geomspace(first, last, counts[0])
    return [Shell(l, alpha) for l, count in enumerate(counts) for alpha in exponents[-count:]]
