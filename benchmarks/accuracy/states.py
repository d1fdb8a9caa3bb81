"""Whether PySCF's default SCF finds a lower state than ours, with PBE in def2-SVP.

Without files: the atoms from Sc to Cu, and their oxides, hydrides, fluorides and dichlorides.
PySCF fits its density to save time. Our SCF then polishes PySCF's state, so that the two energies
that are compared belong to one model.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyscf import dft, gto

import lridft
from benchmarks.harness import all_threads, print_table
from scf.inputs import build_molecule

METALS = "Sc", "Ti", "V", "Cr", "Mn", "Fe", "Co", "Ni", "Cu"
# The other atoms, at typical distances in Å, and the unpaired electrons with each metal.
LIGANDS = {
    "": ("", (1, 2, 3, 6, 5, 4, 3, 2, 1)),
    "O": ("O 0 0 1.64", (1, 2, 3, 4, 5, 4, 3, 2, 1)),
    "H": ("H 0 0 1.62", (0, 3, 4, 5, 6, 3, 2, 1, 0)),
    "F": ("F 0 0 1.78", (0, 3, 4, 5, 6, 5, 2, 1, 0)),
    "Cl2": ("Cl 0 0 2.15; Cl 0 0 -2.15", (1, 2, 3, 4, 5, 4, 3, 2, 1)),
}


def metal_compounds() -> Iterator[tuple[str, Any]]:
    """Names and molecules."""
    for suffix, (atoms, spins) in LIGANDS.items():
        for metal, spin in zip(METALS, spins, strict=True):
            mol = gto.M(atom=f"{metal} 0 0 0; {atoms}", basis="def2-svp", spin=spin, verbose=0)
            yield metal + suffix, mol


def last_state(mol: Any, **options: Any) -> lridft.Result:
    """Ours, converged or not."""
    try:
        return lridft.run(mol, **options)
    except lridft.ConvergenceError as error:
        return error.result


def row(name: str, mol: Any, grid: int) -> list:
    """Both programs from their own guesses."""
    ours = last_state(mol, grid=grid)
    peer = dft.KS(mol, xc="pbe").density_fit().set(max_memory=8000)
    peer.grids.level = grid
    peer.kernel()
    gap = ""
    if peer.converged:
        polished = last_state(mol, grid=grid, restart=peer.make_rdm1())
        gap = f"{1e6 * (ours.energy - polished.energy):+z.0f}"
    return [name, ours.converged, len(ours.history), peer.converged, peer.cycles, gap]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="xyz files")
    parser.add_argument("--grid", type=int, default=3)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    given = [(file.stem, build_molecule(file)) for file in arguments.files]
    header = ["molecule", "converged", "cycles", "PySCF", "cycles", "ours - PySCF's state / µHa"]
    with all_threads(arguments.threads):
        rows = (row(name, mol, arguments.grid) for name, mol in given or metal_compounds())
        print_table("States", header, rows)
