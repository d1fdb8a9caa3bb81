"""PySCF's HSE06 for a crystal as a whole process. Prints one line of JSON."""

import argparse
import json

from ase.io import read
from pyscf.pbc import dft, gto

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--kpoints", type=int, nargs=3)
parser.add_argument("--route", choices=["fft", "fitted"])
arguments = parser.parse_args()

atoms = read(arguments.file)
cell = gto.M(
    a=atoms.cell[:],
    atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
    basis="DZVP-MOLOPT-SR-GTH",
    pseudo="GTH-PBE",
    ke_cutoff=40,
    space_group_symmetry=True,
    verbose=0,
    max_memory=16000,
)
kpoints = cell.make_kpts(arguments.kpoints, space_group_symmetry=True, time_reversal_symmetry=True)
mean_field = dft.KRKS(cell, kpoints, xc="hse06")
if arguments.route == "fitted":
    mean_field = mean_field.density_fit()
energy = mean_field.kernel()
print(json.dumps({"energy": energy, "converged": bool(mean_field.converged)}))
