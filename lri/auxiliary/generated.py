"""Even-tempered auxiliary sets, made from an atom's orbital functions alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from integrals import Shell
from integrals.shells import MAX_L, AtomBasis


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
