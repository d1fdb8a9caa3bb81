"""Generated molecules on which a fitted Hartree term is likeliest to fail."""

import itertools
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.collections import s22
from ase.data import chemical_symbols


class Case(NamedTuple):
    atoms: Atoms
    basis: str
    charge: int = 0
    multiplicity: int = 1
    ghosts: tuple[int, ...] = ()

    @property
    def options(self) -> dict:
        return {name: getattr(self, name) for name in self._fields[1:]}


def flake(rings: list[tuple[int, int]]) -> Atoms:
    """Fused benzene rings at these places of the hexagonal lattice."""
    angles = np.pi / 6 + np.pi / 3 * np.arange(6)
    corners = 1.41 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)])
    centres = 1.41 * np.sqrt(3) * np.array(rings) @ [[1, 0, 0], [0.5, np.sqrt(0.75), 0]]
    carbons = np.unique((centres[:, None] + corners).reshape(-1, 3).round(8) + 0.0, axis=0)
    hydrogens = []
    for carbon in carbons:
        bonds = carbon - carbons[np.linalg.norm(carbons - carbon, axis=1) < 1.5]
        if len(bonds) == 3:  # itself and two neighbours
            hydrogens.append(carbon + 1.09 * bonds.sum(axis=0) / np.linalg.norm(bonds.sum(axis=0)))
    return Atoms(f"C{len(carbons)}H{len(hydrogens)}", [*carbons, *hydrogens])


SHAPES = {
    "single": [[0, 0, 1]],
    "linear": [[0, 0, 1], [0, 0, -1]],
    "bent": [[0, 0.87, 0.5], [0, -0.87, 0.5]],
    "triangle": [[1, 0, 0], [-0.5, np.sqrt(0.75), 0], [-0.5, -np.sqrt(0.75), 0]],
    "tetrahedron": [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]],
    "octahedron": [*np.eye(3), *-np.eye(3)],
}


def star(centre: str, ligand: str, shape: str, distance: float) -> Atoms:
    """Equal ligands around one atom, or around nothing."""
    arms = np.array(SHAPES[shape], dtype=float)
    arms *= distance / np.linalg.norm(arms, axis=1, keepdims=True)
    return Atoms(centre, np.zeros((1 if centre else 0, 3))) + Atoms([ligand] * len(arms), arms)


def cube(first: str, second: str, edge: float) -> Atoms:
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    return Atoms([(first, second)[odd] for odd in corners.sum(axis=1) % 2], edge * corners)


def rhombus(element: str, side: float) -> Atoms:
    return Atoms(
        [element] * 4, side * np.array([[0.5, 0, 0], [-0.5, 0, 0], [0, 0.87, 0], [0, -0.87, 0]])
    )


def scaled(name: str, factor: float) -> Atoms:
    atoms = molecule(name)
    return Atoms(atoms.symbols, factor * atoms.positions)


def acene(rings: int) -> Atoms:
    return flake([(i, 0) for i in range(rings)])


def with_ecp(element: str, name: str = "stuttgart-rsc") -> str:
    return f"def2-svp,{element}={name}"


PYRENE = flake([(0, 0), (1, 0), (0, 1), (1, -1)])
CORONENE = flake([(0, 0), (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])

GROUPS = {
    "conjugated": {
        "benzene/aug-cc-pvdz": Case(acene(1), "aug-cc-pvdz"),
        "benzene/6-311++g**": Case(acene(1), "6-311++g**"),
        "benzene/def2-tzvpd": Case(acene(1), "def2-tzvpd"),
        "naphthalene/6-31++g**": Case(acene(2), "6-31++g**"),
        "anthracene/aug-cc-pvdz": Case(acene(3), "aug-cc-pvdz"),
        "tetracene/6-31+g*": Case(acene(4), "6-31+g*"),
        "pyrene/def2-svpd": Case(PYRENE, "def2-svpd"),
        "coronene/6-31+g*": Case(CORONENE, "6-31+g*"),
        "coronene/def2-svpd": Case(CORONENE, "def2-svpd"),
        "C60/6-31+g*": Case(molecule("C60"), "6-31+g*"),
    },
    "anions": {
        "F-": Case(Atoms("F"), "aug-cc-pvtz", -1),
        "H-": Case(Atoms("H"), "aug-cc-pvtz", -1),
        "OH-": Case(star("O", "H", "single", 0.97), "aug-cc-pvtz", -1),
        "CN-": Case(star("C", "N", "single", 1.18), "aug-cc-pvtz", -1),
        "O2-": Case(star("O", "O", "single", 1.35), "aug-cc-pvtz", -1, 2),
        "NO3-": Case(star("N", "O", "triangle", 1.26), "aug-cc-pvdz", -1),
        "BH4-": Case(star("B", "H", "tetrahedron", 1.24), "aug-cc-pvtz", -1),
        "PF6-": Case(star("P", "F", "octahedron", 1.63), "def2-svpd", -1),
    },
    "dianions": {
        "O(2-)": Case(Atoms("O"), "aug-cc-pvtz", -2),
        "C2(2-)": Case(star("C", "C", "single", 1.28), "aug-cc-pvtz", -2),
        "O2(2-)": Case(star("O", "O", "single", 1.55), "aug-cc-pvtz", -2),
        "CN2(2-)": Case(star("C", "N", "linear", 1.24), "aug-cc-pvtz", -2),
        "CO3(2-)": Case(star("C", "O", "triangle", 1.31), "aug-cc-pvtz", -2),
        "SO4(2-)": Case(star("S", "O", "tetrahedron", 1.52), "aug-cc-pvdz", -2),
        "BeF4(2-)": Case(star("Be", "F", "tetrahedron", 1.61), "def2-tzvpd", -2),
    },
    "metal clusters": {
        "Li4": Case(rhombus("Li", 2.9), "aug-cc-pvtz"),
        "Be4": Case(star("", "Be", "tetrahedron", 1.26), "aug-cc-pvdz"),
        "Na8": Case(cube("Na", "Na", 3.3), "def2-tzvp"),
        "Mg4": Case(star("", "Mg", "tetrahedron", 1.9), "def2-tzvpd"),
        "Cu4": Case(rhombus("Cu", 2.35), "def2-svp"),
        "Au4": Case(rhombus("Au", 2.68), "def2-svpd"),
    },
    "ionic": {
        "LiF": Case(molecule("LiF"), "def2-svp"),
        "NF3": Case(molecule("NF3"), "def2-svp"),
        "MgO": Case(star("Mg", "O", "single", 1.75), "def2-tzvp"),
        "CaF2": Case(star("Ca", "F", "linear", 2.0), "def2-svp"),
        "CsF": Case(star("Cs", "F", "single", 2.35), "def2-svp"),
        "Li4F4": Case(cube("Li", "F", 1.83), "def2-svp"),
        "Na4Cl4": Case(cube("Na", "Cl", 2.62), "def2-svp"),
    },
    "f elements": {
        "CeO2": Case(star("Ce", "O", "bent", 1.81), with_ecp("Ce")),
        "CeF4": Case(star("Ce", "F", "tetrahedron", 2.04), "def2-svp"),
        "GdF3": Case(star("Gd", "F", "triangle", 2.04), "def2-svp", 0, 8),
        "YbF2": Case(star("Yb", "F", "bent", 2.02), with_ecp("Yb")),
        "LuF3": Case(star("Lu", "F", "triangle", 1.97), "def2-tzvp"),
        "ThO2": Case(star("Th", "O", "bent", 1.9), with_ecp("Th")),
        "UO2(2+)": Case(star("U", "O", "linear", 1.71), with_ecp("U"), 2),
        "UF6": Case(star("U", "F", "octahedron", 2.0), with_ecp("U")),
    },
    "ghosts": {
        "water in its dimer": Case(s22["Water_dimer"], "aug-cc-pvtz", ghosts=(3, 4, 5)),
        "ethene in its dimer": Case(s22["Ethene_dimer"], "aug-cc-pvdz", ghosts=tuple(range(6, 12))),
        "Ne in a cage": Case(
            star("Ne", "C", "octahedron", 1.0), "aug-cc-pvdz", ghosts=tuple(range(1, 7))
        ),
    },
    "compressed": {
        "H2 at 50%": Case(scaled("H2", 0.5), "aug-cc-pvtz"),
        "N2 at 70%": Case(scaled("N2", 0.7), "aug-cc-pvtz"),
        "LiF at 70%": Case(scaled("LiF", 0.7), "def2-tzvp"),
        "ethane at 75%": Case(scaled("C2H6", 0.75), "def2-tzvp"),
        "benzene at 80%": Case(scaled("C6H6", 0.8), "6-31+g*"),
    },
}


def trifluorides(first: int, distance: float, sets: tuple[str, ...]) -> dict[str, Case]:
    """Those of an f series from the atomic number `first` on, with the spins of Hund's rule."""
    return {
        f"{element}F3/{name}": Case(
            star(element, "F", "triangle", distance - 0.01 * electrons),
            with_ecp(element, name),
            multiplicity=1 + min(electrons, 14 - electrons),
        )
        for electrons, element in enumerate(chemical_symbols[first : first + 15])
        for name in sets
        if name != "stuttgart-rsc" or element not in ("La", "Lu")  # which it lacks
    }


SWEEPS = {
    "lanthanides": trifluorides(57, 2.12, ("def2-svp", "stuttgart-rsc")),
    "actinides": trifluorides(89, 2.17, ("stuttgart-rsc",)),
}
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
