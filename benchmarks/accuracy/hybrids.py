"""Exchange on the grid against four-centre integrals, where a grid has most trouble."""

import argparse

import numpy as np
from ase.build import molecule

import lridft
from benchmarks.accuracy.stress_cases import CASES, Case, acene, star
from benchmarks.harness import print_table

HARD = {
    "naphthalene/6-31+g*": (Case(acene(2), "6-31+g*"), "wb97x"),
    "benzene/aug-cc-pvdz": (CASES["benzene/aug-cc-pvdz"], "hf"),
    "water/def2-qzvp": (Case(molecule("H2O"), "def2-qzvp"), "hf"),
    "SO2/def2-qzvp": (Case(molecule("SO2"), "def2-qzvp"), "camb3lyp"),
    "PF6-/def2-svpd": (CASES["PF6-"], "hf"),
    "CO3(2-)/aug-cc-pvtz": (CASES["CO3(2-)"], "pbe0"),
    "MnO4-/def2-tzvp": (Case(star("Mn", "O", "tetrahedron", 1.6), "def2-tzvp", -1), "b3lyp"),
    "FeCl4-/def2-svp": (Case(star("Fe", "Cl", "tetrahedron", 2.2), "def2-svp", -1, 6), "m062x"),
    "Cu4/def2-svp": (CASES["Cu4"], "hse06"),
    "Au4/def2-svpd": (CASES["Au4"], "wb97x"),
    "SnI4/def2-svp": (Case(star("Sn", "I", "tetrahedron", 2.67), "def2-svp"), "hf"),
    "Na4Cl4/def2-svp": (CASES["Na4Cl4"], "hf"),
    "CeF4/def2-svp": (CASES["CeF4"], "pbe0"),
}


def measure(name: str) -> list:
    """One row. The molecule is turned and shaken, so that no symmetry hides an error."""
    case, xc = HARD[name]
    atoms, options = case.atoms.copy(), case.options | {"xc": xc, "forces": True}
    atoms.euler_rotate(20, 35, 50)
    atoms.rattle(0.02, seed=1)
    ours = lridft.run(atoms, **options)
    exact = lridft.run(atoms, restart=ours, exchange="analytic", **options)
    errors = f"{1e6 * (ours.energy - exact.energy):+.1f}", np.abs(ours.forces - exact.forces).max()
    return [
        name,
        xc,
        len(atoms),
        errors[0],
        f"{errors[1]:.1e}",
        len(ours.history),
        ours.exchange_builds,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=HARD)
    header = ["case", "functional", "atoms", "energy / µHa", "force", "cycles", "builds"]
    print_table("Grid less analytic", header, map(measure, parser.parse_args().names))
