"""PySCF as a whole process, with its default convergence. Prints one line of JSON."""

import argparse
import json

from pyscf import dft, gto

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--xc", default="pbe")
parser.add_argument("--basis", default="def2-svp")
parser.add_argument("--integrals", default="fitted", help="fitted, exact or seminumerical")
parser.add_argument("--states", type=int, help="by TDDFT, to the same residual as ours")
parser.add_argument("--forces", action="store_true")
parser.add_argument("--hessian", action="store_true")
parser.add_argument("--solvent", type=float, help="the dielectric constant for C-PCM")
arguments = parser.parse_args()

mol = gto.M(atom=arguments.file, basis=arguments.basis, verbose=0, max_memory=16000)
mean_field = dft.RKS(mol, xc=arguments.xc)
if arguments.integrals == "fitted":
    mean_field = mean_field.density_fit()
elif arguments.integrals == "seminumerical":
    from pyscf.sgx import sgx_fit

    mean_field = sgx_fit(mean_field)
    mean_field.with_df.dfj = True
if arguments.solvent:
    mean_field = mean_field.PCM()
    mean_field.with_solvent.eps = arguments.solvent
energy = mean_field.kernel()
if arguments.forces:
    mean_field.nuc_grad_method().kernel()
if arguments.states:
    mean_field.TDDFT().set(nstates=arguments.states, conv_tol=3e-4).kernel()
if arguments.hessian:
    mean_field.Hessian().kernel()
print(json.dumps({"energy": energy, "converged": bool(mean_field.converged)}))
