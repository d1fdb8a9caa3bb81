"""The atomic grids of our own. A molecule's fine grid is one of PySCF's levels instead."""

from __future__ import annotations

from typing import Any

from integrals.library.elements import atomic_number
from scf.inputs.functionals import Functional
from scf.terms.grid.atomic import Spheres
from scf.terms.grid.contraction import TAU

COARSE = Spheres(
    (12, 18, 24, 32, 40), ((14, 50, 26), (14, 86, 38), (26, 86, 50), (50, 110, 86)), ((0.5, 4),)
)
"""For the iterations between anchors."""

COARSE_WITH_TAU = Spheres(
    (12, 24, 32, 40), ((14, 50, 26), (14, 86, 38), (26, 110, 50), (50, 110, 86)), ((0.5, 4),)
)
"""The same for a meta-GGA."""

EXCHANGE = Spheres(
    (24, 30, 36, 45),
    ((26, 86, 110, 50), (50, 110, 194, 110)),
    ((0.3, 0.8, 8), (0.25, 0.6, 6)),
    follows_basis=True,
)
"""2,200 points for hydrogen and 3,800 for carbon."""

DENSE_EXCHANGE = EXCHANGE._replace(
    radial=(28, 36, 42, 50), angular=((26, 86, 194, 86), (50, 146, 302, 146))
)
"""For very diffuse functions, ghosts, and a large share of exchange at short range."""

COARSE_EXCHANGE = Spheres(
    (8, 12, 15, 18), ((14, 26), (14, 38), (26, 38)), ((0.5,),), follows_basis=True
)
"""160 points for hydrogen and 350 for carbon. They give a change of K to about 1%."""

NON_LOCAL = tuple(level._replace(follows_basis=False) for level in (EXCHANGE, COARSE_EXCHANGE))
"""VV10's fine and coarse grid. Where the density is thin it has nothing to integrate."""


_LIGHT = 1, 6, 7, 8, 9
_LEBEDEV = 6, 14, 26, 50, 86, 110, 194, 302, 434, 590, 770, 974, 1202, 1454, 1730, 2030, 2354

CRYSTAL = Spheres(
    (36, 55, 60, 70, 80),
    ((14, 50, 110, 302, 110, 50), (26, 50, 194, 434, 194), (26, 86, 194, 770, 302)),
    ((0.2, 0.5, 0.9, 3.2, 5.5), (0.25, 0.6, 1.0, 5.5), (0.2, 0.5, 0.9, 7.0)),
    zones_in_bohr=True,
)
"""Level 3 for a crystal, which is right to about 10 µHa per atom."""

LIGHT = Spheres(
    (17, 27),
    ((14, 38, 50, 50, 14), (14, 26, 86, 146, 86, 26)),
    ((0.45, 0.7, 1.1, 3.2), (0.35, 0.8, 1.0, 3.5, 4.8)),
    zones_in_bohr=True,
    even=((0.14, 0.75), (0.1, 0.85)),
    partition=((1.5, 0.55), (2.25, 0.36)),
)
"""Level 1 without a fit, for pseudo-atoms of H, C, N, O and F. It is tuned for forces."""

COARSE_LIGHT = LIGHT._replace(
    radial=(11, 18),
    angular=((6, 14, 26, 26, 14), (14, 26, 50, 86, 50, 14)),
    even=((0.21, 0.75), (0.15, 0.85)),
)
"""For the iterations between anchors in a crystal of these atoms."""

COARSEST_LIGHT = LIGHT._replace(
    radial=(8, 14),
    angular=((6, 14, 14, 14, 6), (14, 14, 26, 50, 38, 14)),
    even=((0.28, 0.75), (0.19, 0.85)),
)
"""The same in dynamics, whose steps start so near that few of them are needed."""

CRYSTAL_EXCHANGE = Spheres(
    (20, 28, 30, 36, 42),
    ((14, 50, 110, 50), (26, 50, 302, 110)),
    ((0.4, 0.9, 5.0), (0.4, 0.9, 6.0)),
    zones_in_bohr=True,
)
"""The same for its exact exchange."""

COARSE_CRYSTAL_EXCHANGE = COARSE_EXCHANGE._replace(follows_basis=False)


def for_crystal(level: int, usual: Spheres = CRYSTAL) -> Spheres:
    """Each level away from 3 takes the next spheres, and a fifth more or fewer radii."""
    angular = tuple(
        tuple(_LEBEDEV[max(_LEBEDEV.index(size) + level - 3, 1)] for size in sizes)
        for sizes in usual.angular
    )
    radial = tuple(count * (level + 2) // 5 for count in usual.radial)
    return usual._replace(radial=radial, angular=angular)


def lightness(mol: Any) -> set[bool]:
    """Whether the `LIGHT` spheres suit each kind of these atoms."""
    labels = {mol.atom_symbol(atom) for atom in range(mol.natm)}
    return {label in mol._pseudo and atomic_number(label) in _LIGHT for label in labels}


def is_light(mol: Any) -> bool:
    """Whether they suit all."""
    return all(lightness(mol))


def coarse_for(functional: Functional, is_metal: bool = False) -> Spheres:
    """The grid on which this functional iterates.

    From sodium to aluminium a metal's density lies between the atoms, and needs more directions.
    """
    spheres = COARSE_WITH_TAU if functional.components > TAU else COARSE
    first, second, third, rest = spheres.angular
    return spheres._replace(angular=(first, second, (26, 194, 50) if is_metal else third, rest))
