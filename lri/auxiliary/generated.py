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
    extra_l: int  # above the orbitals' highest l
    l_range: tuple[int, int]  # the highest l lies in this range, or one above the orbitals'
    diffuse: float  # the smallest exponent is no larger than this
    reach: float  # stretches the valence range


RECIPES = {
    "coarse": Recipe(ratio=2.3, extra_l=1, l_range=(2, 3), diffuse=0.15, reach=0.7),
    "normal": Recipe(ratio=2.0, extra_l=2, l_range=(3, 4), diffuse=0.12, reach=1.0),
    "fine": Recipe(ratio=1.8, extra_l=3, l_range=(4, 5), diffuse=0.09, reach=1.5),
}


@lru_cache(maxsize=256)
def generate(orbital: AtomBasis, recipe: Recipe) -> AtomBasis:
    """One geometric series of exponents, of which each l takes a stretch from the diffuse end.

    The s functions span all products of orbitals. Higher l serve the valence region, where the
    tails of other atoms' functions make the pair density lopsided.
    """
    if not orbital.size:
        return orbital
    exponents = orbital.packed.exponents
    smallest = min(exponents[0], recipe.diffuse)
    top = max(int(np.clip(orbital.max_l + recipe.extra_l, *recipe.l_range)), orbital.max_l + 1)
    shells = []
    for l in range(min(top, MAX_L) + 1):
        largest = 2 * exponents[-1] if l == 0 else recipe.reach * _valence_limit(orbital, l)
        count = math.ceil(math.log(max(largest / smallest, 2)) / math.log(recipe.ratio) - 0.25) + 1
        shells += [Shell(l, smallest * recipe.ratio**i) for i in reversed(range(count))]
    return AtomBasis.from_shells(shells)


def _valence_limit(orbital: AtomBasis, l: int) -> float:
    """The largest exponent that angular momentum l needs.

    On its own atom, l arises from two shells whose l add up to at least that much. A shell counts
    by its mean exponent, so that the tight primitives of a contraction do not inflate the set.
    """
    tightest = np.zeros(orbital.max_l + 1)
    for shell in orbital.shells:
        shares = shell.coefficients[:, 0] ** 2
        mean = math.exp(shares @ np.log(shell.exponents) / shares.sum())
        tightest[shell.l] = max(tightest[shell.l], mean)
    own = [2 * mean for shell_l, mean in enumerate(tightest) if shell_l > 0 and 2 * shell_l >= l]
    return max([*own, 8.0 / 1.6**l]) * (2.0 if l <= 2 else 1.0)
