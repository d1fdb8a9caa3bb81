"""PySCF as a whole process, with its default convergence. Prints one line of JSON."""

import argparse
import json

from pyscf import dft, gto

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--xc", default="pbe")
parser.add_argument("--basis", default="def2-svp")
parser.add_argument("--exact", action="store_true", help="no density fitting")
parser.add_argument("--forces", action="store_true")
parser.add_argument("--hessian", action="store_true")
parser.add_argument("--solvent", type=float, help="the dielectric constant for C-PCM")
arguments = parser.parse_args()

mol = gto.M(atom=arguments.file, basis=arguments.basis, verbose=0, max_memory=16000)
mean_field = dft.RKS(mol, xc=arguments.xc)
if not arguments.exact:
    mean_field = mean_field.density_fit()
if arguments.solvent:
    mean_field = mean_field.PCM()
    mean_field.with_solvent.eps = arguments.solvent
energy = mean_field.kernel()
if arguments.forces:
    mean_field.nuc_grad_method().kernel()
if arguments.hessian:
    mean_field.Hessian().kernel()
print(json.dumps({"energy": energy, "converged": bool(mean_field.converged)}))
