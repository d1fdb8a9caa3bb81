"""PBE volumes and bulk moduli in TZV2P-MOLOPT, against the all-electron values of WIEN2k.

Those are in `ase.collections.dcdft`: Lejaeghere and others, Science 351, aad3000 (2016). The cell
optimiser starts 3% from the volume that the equation of state has found.
"""

import argparse
import time
from collections.abc import Iterator

from ase import units
from ase.build import bulk
from ase.collections import dcdft
from ase.eos import EquationOfState

import lridft
from benchmarks import cp2k
from benchmarks.harness import machine, print_table

SOLIDS = {  # the primitive cell, the basis, the mesh and kT
    "Si": (bulk("Si", a=5.469), "TZV2P-MOLOPT-GTH", (7, 7, 7), 0.0),
    "Al": (bulk("Al", a=4.040), "TZV2P-MOLOPT-SR-GTH", (15, 15, 15), 0.005),
    "Mg": (bulk("Mg", a=3.194, c=5.172), "TZV2P-MOLOPT-PBE-GTH", (13, 13, 7), 0.005),
    "Cu": (bulk("Cu", a=3.637), "TZV2P-MOLOPT-SR-GTH", (13, 13, 13), 0.005),
}


def rows(names: list[str], more: int, peer_cutoff: int | None) -> Iterator[list[object]]:
    """Ours for each solid, and then CP2K's on the same cells if it is asked for."""
    for name in names:
        atoms, basis, mesh, smearing = SOLIDS[name]
        mesh, exact, start = tuple(n + more for n in mesh), dcdft.data[name], time.perf_counter()
        options = {"basis": basis, "kpoints": mesh, "smearing": smearing}

        def cells(
            volume: float, modulus: float, exact: dict = exact, count: int = len(atoms)
        ) -> list[str]:
            pairs = (volume / count, exact["wien2k_volume"]), (modulus, exact["wien2k_B"])
            return [f"{found:.3f} ({found / wanted - 1:+.2%})" for found, wanted in pairs]

        curve, moved = lridft.eos(atoms, **options), atoms.copy()
        moved.set_cell(curve.cell * units.Bohr * 1.01, scale_atoms=True)
        apart = f"{lridft.optimize(moved, cell=True, **options).volume / curve.volume - 1:+.3%}"
        found = cells(curve.volume, curve.bulk_modulus)
        yield [
            name,
            mesh,
            *found,
            f"{curve.bulk_modulus_derivative:.2f}",
            apart,
            time.perf_counter() - start,
        ]
        energies, start = [], time.perf_counter()
        for result in curve.results[::2] if peer_cutoff else ():
            moved.set_cell(result.cell * units.Bohr, scale_atoms=True)
            peer = cp2k.run(
                cp2k.input_for(moved, mesh, basis=basis, cutoff=peer_cutoff, smearing=smearing)
            )
            energies.append(
                exit(f"CP2K: {peer}") if isinstance(peer, str) else peer.energy * units.Hartree
            )
        if energies:
            volume, _, modulus = EquationOfState(curve.volumes[::2], energies, "sj").fit()
            yield [
                f"{name}, CP2K",
                mesh,
                *cells(volume, modulus / units.GPa),
                "–",
                "–",
                time.perf_counter() - start,
            ]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solids", nargs="*", default=list(SOLIDS))
    parser.add_argument("--more", type=int, default=0, help="k-points added along each vector")
    parser.add_argument("--cp2k", type=int, metavar="RYDBERG", help="CP2K too, with this cutoff")
    arguments = parser.parse_args()
    header = ["solid", "mesh", "Å³ per atom", "bulk modulus / GPa", "B'", "optimiser's volume", "s"]
    print_table(machine(), header, rows(arguments.solids, arguments.more, arguments.cp2k))


if __name__ == "__main__":
    main()
