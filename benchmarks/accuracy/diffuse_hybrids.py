"""Exchange on the grid for anions and ghosts in doubly augmented sets, beside its own estimate."""

import argparse

from ase import Atoms
from ase.build import molecule

import lridft
from benchmarks.harness import print_table

DZ, TZ = "d-aug-cc-pvdz", "d-aug-cc-pvtz"


def pair(symbols: str, distance: float) -> Atoms:
    """Two atoms so many ångström apart."""
    return Atoms(symbols, [[0, 0, 0], [0, 0, distance]])


CASES = {
    "F-": (Atoms("F"), {"xc": "pbe0", "basis": TZ, "charge": -1}),
    "CH3-": (molecule("CH3"), {"xc": "hf", "basis": DZ, "charge": -1, "multiplicity": 1}),
    "OH-": (pair("OH", 0.97), {"xc": "b3lyp", "basis": TZ, "charge": -1}),
    "CN-": (pair("CN", 1.18), {"xc": "wb97x", "basis": DZ, "charge": -1}),
    "O2-": (pair("O2", 1.35), {"xc": "m062x", "basis": DZ, "charge": -1}),
    "FHF-": (
        Atoms("FHF", [[0, 0, z] for z in (-1.14, 0, 1.14)]),
        {"xc": "camb3lyp", "basis": DZ, "charge": -1},
    ),
    "BH4-": (
        Atoms("BH4", 1.14 * molecule("CH4").positions),
        {"xc": "hf", "basis": DZ, "charge": -1},
    ),
    "He, ghost He": (pair("He2", 1.5), {"xc": "hf", "basis": TZ, "ghosts": (1,)}),
    "F-, ghost Ne": (pair("FNe", 1), {"xc": "hse06", "basis": DZ, "charge": -1, "ghosts": (1,)}),
    "H2O, ghost O": (
        molecule("H2O") + Atoms("O", [[0, 2.3, -1.6]]),
        {"xc": "pbe0", "basis": DZ, "ghosts": (3,)},
    ),
}


def measure(name: str) -> list:
    """One row. The molecule is turned, so that no axis of the grid is one of its own."""
    atoms, options = CASES[name]
    atoms = atoms.copy()
    atoms.euler_rotate(20, 35, 50)
    ours = lridft.run(atoms, **options)
    exact = lridft.run(atoms, restart=ours, exchange="analytic", **options)
    errors = f"{1e6 * (ours.energy - exact.energy):+.2f}", f"{1e6 * ours.exchange_error:.2f}"
    return [name, options["xc"], options["basis"], ours.mol.nao, *errors]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=CASES)
    header = ["case", "functional", "basis", "functions", "energy / µHa", "estimate / µHa"]
    print_table("Grid less analytic", header, map(measure, parser.parse_args().names))
