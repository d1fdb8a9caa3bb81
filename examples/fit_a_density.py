"""How do I fit a density matrix from PySCF, and evaluate the fit?"""

import numpy as np
from pyscf import gto

from lridft import lri

mol = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", verbose=0)
density_matrix = mol.RHF().run().make_rdm1()

fit = lri.LocalFit(mol, aux="normal")
coefficients = fit.coefficients(density_matrix)
print(f"{fit.auxiliary.size} functions hold {fit.charges @ coefficients:.8f} electrons")

points = np.linspace([0, 0, -1], [0, 0, 1], 5)  # bohr, up to the middle of the bond
orbitals = mol.eval_gto("GTOval", points)
true = np.einsum("pa,ab,pb->p", orbitals, density_matrix, orbitals)
print("     z       true     fitted  potential")
columns = points[:, 2], true, fit.density(coefficients, points), fit.potential(coefficients, points)
for z, *values in zip(*columns, strict=True):
    print(f"{z:6.2f}", *(f"{value:10.4f}" for value in values))
