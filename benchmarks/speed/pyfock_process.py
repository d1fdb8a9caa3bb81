"""PyFock as a whole process, at the fastest settings that we know. Prints one line of JSON."""

import argparse
import contextlib
import io
import json
import os

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file")
parser.add_argument("--xc", default="pbe")
parser.add_argument("--basis", default="def2-svp")
arguments = parser.parse_args()

with contextlib.redirect_stdout(io.StringIO()):
    from pyfock import DFT, Basis, Mol

    mol = Mol(coordfile=arguments.file)
    orbital, fitting = (
        Basis(mol, {"all": Basis.load(mol=mol, basis_name=name)})
        for name in (arguments.basis, "def2-universal-jfit")
    )
    calculation = DFT(
        mol,
        orbital,
        fitting,
        xc=arguments.xc.upper(),
        conv_crit=1e-8,
        gridsLevel=3,
        save_ao_values=mol.natoms <= 80,  # beyond, they may not fit into memory
        ncores=int(os.environ["OMP_NUM_THREADS"]),
    )
    calculation.sao = True
    energy = calculation.scf()[0]
print(json.dumps({"energy": float(energy), "converged": bool(calculation.converged)}))
