"""The points around one atom: Treutler and Ahlrichs's radii with Lebedev's spheres, from PySCF."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyscf.data.elements import ELEMENTS
from pyscf.dft import gen_grid, radi

from integrals.arrays import Floats
from integrals.library.elements import atomic_number

_PERIOD_ENDS = 2, 10, 18, 36, 54, 86

DIFFUSE = 0.06
"""A function with a smaller exponent reaches beyond the usual radii."""


def treutler(count: int, number: int, *_: Any, **__: Any) -> Floats:
    """The radii of an element, and their steps. PySCF's configuration may drop its own scaling."""
    return radi._treutler_ahlrichs_xi[number] * np.array(radi.treutler(count, 0))


def evenly(count: int, h: float, c: float) -> tuple[Floats, Floats]:
    """Radii c sinh(t/c) at steps h of t. A pseudo-atom needs none closer to its nucleus."""
    t = h / c * (np.arange(count) + 0.5)
    return c * np.sinh(t), h * np.cosh(t)


class Spheres(NamedTuple):
    """A grid of our own. Each tuple goes by period, and its last entry serves the later ones."""

    radial: tuple[int, ...]
    angular: tuple[tuple[int, ...], ...]  # the points of a sphere in each zone
    zones: tuple[tuple[float, ...], ...]  # where these end, in Bragg radii
    follows_basis: bool = False  # whether diffuse functions widen it
    zones_in_bohr: bool = False
    even: tuple[tuple[float, float], ...] = ()  # the h and c of `evenly`, in Treutler's place
    partition: tuple[tuple[float, float], ...] = ((1.6, 0.6), (1.9, 0.32))  # see `periodic`

    def around(self, number: int, smallest_exponent: float) -> tuple[Floats, Floats]:
        """The points and volumes for an element."""
        period = int(np.searchsorted(_PERIOD_ENDS, number))
        count = self.radial[min(period, len(self.radial) - 1)]
        sizes = self.angular[min(period, len(self.angular) - 1)]
        *inner, outer = self.zones[min(period, len(self.zones) - 1)]
        stretch = max(DIFFUSE / smallest_exponent, 1.0) ** 0.5 if self.follows_basis else 1.0
        # With the root of the stretch, the radii stay as close in the valence region as before.
        radii, steps = stretch * treutler(round(count * stretch**0.5), number)
        if self.even:
            radii, steps = evenly(count, *self.even[period])
        zone = np.searchsorted(
            [*inner, stretch * outer],
            radii / (1 if self.zones_in_bohr else radi.BRAGG_RADII[number]),
        )
        spheres = [gen_grid.MakeAngularGrid(size) for size in sizes]
        shells = zip(zone, radii, 4 * np.pi * radii**2 * steps, strict=True)
        points = np.vstack([spheres[i] * [r, r, r, volume] for i, r, volume in shells])
        return points[:, :3], points[:, 3]


Level: TypeAlias = int | Spheres
"""One of PySCF's levels, or our own spheres."""


def cell_radii(symbols: Sequence[str], level: Level) -> Floats:
    """The sizes of the atoms in Becke's partition. Our own grids take their roots."""
    radii = radi.BRAGG_RADII[[atomic_number(symbol) for symbol in symbols]]
    return np.sqrt(radii) if isinstance(level, Spheres) else radii


def smallest_exponent(mol: Any, atom: int) -> float:
    """That of an atom's functions."""
    return min((mol.bas_exp(shell).min() for shell in mol.atom_shell_ids(atom)), default=np.inf)


def atomic_grids(mol: Any, level: Level) -> list[tuple[Floats, Floats]]:
    """For each atom, the points around it and their volumes. Atoms of one label share them."""
    labels = [mol.atom_symbol(atom) for atom in range(mol.natm)]
    grids = {
        label: _around(level, atomic_number(label), smallest_exponent(mol, labels.index(label)))
        for label in set(labels)
    }
    return [grids[label] for label in labels]


@lru_cache(maxsize=64)
def _around(level: Level, number: int, smallest_exponent: float) -> tuple[Floats, Floats]:
    if isinstance(level, Spheres):
        return level.around(number, smallest_exponent)
    alone = SimpleNamespace(natm=1, atom_symbol=lambda _: ELEMENTS[number], verbose=0)  # a Mole
    (grid,) = gen_grid.gen_atomic_grids(alone, radi_method=treutler, level=level).values()
    return grid
