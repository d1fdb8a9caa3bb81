"""How do I get integrals, their gradients and forces from the engine alone?"""

import numpy as np

from lridft import integrals
from lridft.integrals import Basis, Shell

symbols = ["O", "H", "H"]
coordinates = [[0.0, 0.0, 0.117], [0.0, 0.757, -0.469], [0.0, -0.757, -0.469]]
basis = Basis.from_name("def2-svp", symbols, coordinates, unit="angstrom")  # a PySCF Mole works too
print(basis)

# A matrix, and its gradient with respect to the centre of each row's function.
overlap, gradient = integrals.overlap(basis, deriv=True)
row, column = basis.labels.index("0 O 2py"), basis.slices[1].start
print(f"({basis.labels[row]} | {basis.labels[column]}) = {overlap[row, column]:.6f}")
print("its gradient:", gradient[:, row, column].round(6))

# A basis from plain shells: one s, p and d primitive on the oxygen.
auxiliary = Basis([[Shell(l, 0.8) for l in range(3)]], basis.centres[:1])
print("short-range Coulomb:", integrals.erfc_coulomb(auxiliary, basis, omega=0.4).shape)
print("(abã):", integrals.three_index_overlap(basis.select([0]), basis, auxiliary).shape)

# Minus the gradient of Σ weights · integrals on each atom, without storing any derivative.
forces = integrals.forces(integrals.kinetic, basis, weights=np.linalg.inv(overlap))
print("forces of tr(S⁻¹T) at fixed S⁻¹, in hartree/bohr:", forces.round(6), sep="\n")
