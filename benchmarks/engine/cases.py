"""The basis sets and geometries on which the engine is timed."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from ase.build import molecule

from integrals import Basis, Shell
from integrals.arrays import Floats
from integrals.library import load_basis
from lri.auxiliary import lri_molopt

MOLOPT = {
    "H-DZVP": ("H", "DZVP-MOLOPT-GTH"),
    "O-DZVP": ("O", "DZVP-MOLOPT-GTH"),
    "O-TZV2PX": ("O", "TZV2PX-MOLOPT-GTH"),
    "Cu-DZVP": ("Cu", "DZVP-MOLOPT-SR-GTH"),
}

OMEGA = 0.4

INTEGRALS: dict[str, tuple[str, dict[str, Any]]] = {
    "overlap": ("overlap", {}),
    "1/r": ("coulomb", {}),
    "erf(ωr)/r": ("erf_coulomb", {"omega": OMEGA}),
    "erfc(ωr)/r": ("erfc_coulomb", {"omega": OMEGA}),
    "exp(-ωr²)": ("gaussian", {"omega": OMEGA}),
    "exp(-ωr²)/r": ("gaussian_coulomb", {"omega": OMEGA}),
    **{f"r^{2 * n}": ("radial_moment", {"n": n}) for n in range(1, 6)},
    "(abã)": ("three_index_overlap", {}),
}
"""The paper's twelve integrals: the function's name and its parameters."""


class Element(NamedTuple):
    """The orbital and auxiliary shells of one kind of atom."""

    orbital: Sequence[Shell]
    auxiliary: Sequence[Shell] = ()


class Case(NamedTuple):
    """One integral on a batch of atom pairs."""

    name: str
    bases: tuple[Basis, ...]
    parameters: dict[str, Any]

    @property
    def pairs(self) -> int:
        """The number of atom pairs."""
        return self.bases[0].n_atoms * self.bases[1].n_atoms


@cache
def molopt(label: str) -> Element:
    """One of the paper's four MOLOPT sets, with its LRI set."""
    symbol, name = MOLOPT[label]
    return Element(load_basis(name, [symbol])[symbol], lri_molopt(symbol))


@cache
def testbas(l: int, depth: int) -> Element:
    """Five shells of one l, each on `depth` exponents of its own, and five auxiliary primitives.

    The paper does not list its exponents. Ours span the range of the MOLOPT sets.
    """
    exponents = np.geomspace(0.05, 12, 5 * depth)
    orbital = [Shell(l, exponents[i::5], np.ones(depth)) for i in range(5)]
    return Element(orbital, [Shell(l, alpha) for alpha in np.geomspace(0.1, 24, 5)])


def batch(label: str, element: Element, pairs: int) -> Case:
    """An integral between two clouds of atoms, all of whose pairs are 2 to 8 bohr apart.

    `pairs` is a square number. For (abã) the first cloud is a single atom.
    """
    name, parameters = INTEGRALS[label]
    n_a = 1 if name == "three_index_overlap" else round(pairs**0.5)
    random = np.random.default_rng(0)
    here, there = _on_sphere(random, n_a), _on_sphere(random, pairs // n_a) + 5 / np.sqrt(3)
    bases = [Basis([element.orbital] * len(centres), centres) for centres in (here, there)]
    if name == "three_index_overlap":
        bases.append(Basis([element.auxiliary], here))
    return Case(name, tuple(bases), parameters)


def _on_sphere(random: np.random.Generator, count: int) -> Floats:
    points = random.normal(size=(count, 3))
    return 1.5 * points / np.linalg.norm(points, axis=1, keepdims=True)


def hundred_atoms() -> list[tuple[str, Floats]]:
    """Ten acetone molecules, turned at random, on a grid of the liquid's density. In ångström."""
    random, atoms = np.random.default_rng(0), []
    for site in list(np.ndindex(3, 2, 2))[:10]:
        acetone = molecule("CH3COCH3")
        acetone.euler_rotate(*random.uniform(0, 360, 3))
        places = acetone.positions + 5.0 * np.array(site)
        atoms += zip(acetone.get_chemical_symbols(), places, strict=True)
    return atoms
