"""PySCF's HSE06 for a crystal as a whole process. Prints one line of JSON."""

import argparse
import json

from ase.io import read
from pyscf.pbc import dft, gto

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--kpoints", type=int, nargs=3)
parser.add_argument("--route", choices=["fft", "fitted", "range-separated"])
arguments = parser.parse_args()

atoms = read(arguments.file)
cell = gto.M(
    a=atoms.cell[:],
    atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
    basis="DZVP-MOLOPT-SR-GTH",
    pseudo="GTH-PBE",
    ke_cutoff=40,
    space_group_symmetry=arguments.route != "range-separated",
    verbose=0,
    max_memory=16000,
)
symmetric = cell.space_group_symmetry
kpoints = cell.make_kpts(
    arguments.kpoints, space_group_symmetry=symmetric, time_reversal_symmetry=symmetric
)
mean_field = dft.KRKS(cell, kpoints, xc="hse06")
if arguments.route == "fitted":
    mean_field = mean_field.density_fit()
if arguments.route == "range-separated":
    mean_field = mean_field.jk_method("RS")
energy = mean_field.kernel()
print(json.dumps({"energy": energy, "converged": bool(mean_field.converged)}))
