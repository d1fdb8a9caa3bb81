"""Default settings and no spin given, over sets that ASE ships."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from ase import Atoms, build, units
from ase.collections import dcdft, g2

import lridft
from benchmarks.harness import print_table

MEV = 1000 * units.Hartree


def without_spin(atoms: Atoms) -> Atoms:
    """The nuclei alone."""
    return Atoms(atoms.symbols, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)


def outcome(atoms: Atoms, **options: Any) -> lridft.Result:
    """The result, whether it has converged or not."""
    try:
        return lridft.run(atoms, **options)
    except lridft.ConvergenceError as error:
        return error.result


def mesh_of(result: lridft.Result) -> str:
    """Such as 8×8×1."""
    return "×".join(map(str, result.kpoints))


def molecules(names: list[str]) -> None:
    """The multiplicity that is found for each of G2, against the listed one."""
    rows, names = [], names or g2.names
    for name in names:
        listed = round(g2[name].get_initial_magnetic_moments().sum()) + 1
        found = outcome(without_spin(g2[name]))
        is_plain = listed > 1 or found.density_matrix.ndim == 2
        if not (found.converged and found.multiplicity == listed and is_plain):
            stated = outcome(g2[name], multiplicity=listed, restricted=listed == 1)
            lower = f"{1000 * (stated.energy - found.energy):.2f}"
            rows.append([name, found.converged, listed, found.state, lower])
    print_table("G2", ["molecules", "in the listed state"], [[len(names), len(names) - len(rows)]])
    print_table("The others", ["name", "converged", "listed", "found", "lower by / mHa"], rows)


def elements(names: list[str]) -> None:
    """All of dcdft, with the moment per atom that is found and the one that ASE starts from."""

    def rows() -> Iterator[list]:
        for name in names or dcdft.names:
            atoms = dcdft[name]
            result, listed = outcome(without_spin(atoms)), atoms.get_initial_magnetic_moments()
            gap = f"{(result.band_gap or 0) * units.Hartree:.2f}"
            moments = (
                f"{total / len(atoms):.2f}" for total in (result.magnetic_moment, listed.sum())
            )
            counts = mesh_of(result), len(result.history), result.timings["total"]
            yield [name, result.converged, *counts, gap, *moments]

    header = ["element", "converged", "mesh", "cycles", "seconds", "gap / eV", "moment", "listed"]
    print_table("Elemental crystals", header, rows())


COMPOUNDS: dict[str, Callable[[], Atoms]] = {
    "diamond": lambda: build.bulk("C"),
    "GaAs": lambda: build.bulk("GaAs", "zincblende", 5.75),
    "MgO": lambda: build.bulk("MgO", "rocksalt", 4.25),
    "TiN": lambda: build.bulk("TiN", "rocksalt", 4.25),
    "NiAl": lambda: build.bulk("NiAl", "cesiumchloride", 2.89),
    "Si8": lambda: build.bulk("Si", cubic=True),
    "Si7": lambda: build.bulk("Si", cubic=True)[1:],
    "graphene": lambda: build.graphene(vacuum=7),
}
SAMPLE = "Li Be C N Na Mg Al Si S K Ca Fe Co Ni Cu Zn Ge Pd Sn W Au Pb Po"


def meshes(names: list[str]) -> None:
    """Against a mesh that is 1.7 times as dense along each vector, with half the smearing."""

    def rows() -> Iterator[list]:
        for name in names or [*SAMPLE.split(), *COMPOUNDS]:
            atoms = without_spin(COMPOUNDS[name]() if name in COMPOUNDS else dcdft[name])
            default = lridft.run(atoms)
            denser = np.where(atoms.pbc, np.ceil(1.7 * np.array(default.kpoints)), 1).astype(int)
            dense = lridft.run(atoms, kpoints=denser, smearing=default.settings.smearing / 2)
            error = MEV * (default.zero_width_energy - dense.zero_width_energy) / len(atoms)
            moments = default.magnetic_moment / len(atoms), dense.magnetic_moment / len(atoms)
            figures = f"{error:+.2f}", *(f"{moment:.3f}" for moment in moments)
            yield [name, mesh_of(default), mesh_of(dense), *figures]

    header = ["crystal", "mesh", "dense", "error / (meV/atom)", "moment", "dense"]
    print_table("Default meshes", header, rows())


def _covered(slab: Atoms, adsorbate: str, height: float, site: str) -> Atoms:
    build.add_adsorbate(slab, adsorbate, height, site)
    return slab


SLABS: dict[str, Callable[[], Atoms]] = {
    "Al(100)-12": lambda: build.fcc100("Al", (1, 1, 12)),
    "Al(111)-7": lambda: build.fcc111("Al", (1, 1, 7)),
    "Na(110)-9": lambda: build.bcc110("Na", (1, 1, 9)),
    "Mg(0001)-8": lambda: build.hcp0001("Mg", (1, 1, 8)),
    "Cu(110)-6": lambda: build.fcc110("Cu", (1, 1, 6)),
    "Au(100)-5": lambda: build.fcc100("Au", (1, 1, 5)),
    "W(110)-5": lambda: build.bcc110("W", (1, 1, 5)),
    "Fe(100)-5": lambda: build.bcc100("Fe", (1, 1, 5)),
    "Ni(111)-4": lambda: build.fcc111("Ni", (1, 1, 4)),
    "O-Pt(111)-4": lambda: _covered(build.fcc111("Pt", (1, 1, 4)), "O", 1.2, "fcc"),
}


def slabs(names: list[str]) -> None:
    """The cycles of metal slabs, whose names end with their layers."""

    def rows() -> Iterator[list]:
        for name in names or SLABS:
            result = outcome(without_spin(SLABS[name]()))
            counts = mesh_of(result), len(result.history), result.timings["total"]
            yield [name, result.converged, *counts, f"{result.magnetic_moment:.2f}"]

    print_table("Slabs", ["slab", "converged", "mesh", "cycles", "seconds", "moment"], rows())


PARTS = {"g2": molecules, "dcdft": elements, "meshes": meshes, "slabs": slabs}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("names", nargs="*", help="only these members of the set")
    arguments = parser.parse_args()
    PARTS[arguments.part](arguments.names)
